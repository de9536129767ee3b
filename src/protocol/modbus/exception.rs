//! The standard reasons for which a Modbus device refuses a request.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    IllegalFunction = 0x01,
    IllegalAddress = 0x02,
    IllegalValue = 0x03,
    DeviceFailure = 0x04,
    Acknowledge = 0x05,
    Busy = 0x06,
    NegativeAcknowledge = 0x07,
    MemoryParity = 0x08,
    GatewayPath = 0x0A,
    GatewayTarget = 0x0B,
}

const TEXTS: [(Exception, &str); 10] = [
    (Exception::IllegalFunction, "illegal function: the device does not support this function"),
    (Exception::IllegalAddress, "illegal data address: the device has no such register"),
    (Exception::IllegalValue, "illegal data value: the device refuses this value or count"),
    (Exception::DeviceFailure, "device failure: it could not carry out the request"),
    (Exception::Acknowledge, "acknowledge: accepted, but it will take a while"),
    (Exception::Busy, "device busy: try again later"),
    (Exception::NegativeAcknowledge, "negative acknowledge: it cannot do this now"),
    (Exception::MemoryParity, "memory parity error in the device's file"),
    (Exception::GatewayPath, "gateway path unavailable"),
    (Exception::GatewayTarget, "gateway target did not respond"),
];

impl Exception {
    /// `None` for a vendor's own code.
    pub fn of(code: u8) -> Option<Self> {
        TEXTS.iter().map(|(exception, _)| *exception).find(|exception| *exception as u8 == code)
    }

    pub fn text_of(code: u8) -> Option<&'static str> {
        TEXTS.iter().find(|(exception, _)| *exception as u8 == code).map(|(_, text)| *text)
    }

    /// A gateway sent it because nothing answered, so it is no sign of a device.
    pub fn is_from_gateway(self) -> bool {
        matches!(self, Self::GatewayPath | Self::GatewayTarget)
    }

    /// It says nothing about whether the registers exist.
    pub fn means_not_now(self) -> bool {
        matches!(self, Self::Acknowledge | Self::Busy)
    }

    /// A write that got it may have been carried out all the same.
    pub fn leaves_write_in_doubt(self) -> bool {
        matches!(self, Self::DeviceFailure | Self::Acknowledge | Self::GatewayTarget)
    }
}
