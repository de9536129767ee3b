//! Every protocol, a line each. The [`Protocol`](super::Protocol) enum and the way to each one's rules are both made
//! from this list.

/// Hands `$make` each protocol's variant, its name in JSON, and the value that holds its rules.
///
/// Where some bytes pass as two protocols equally well, the one listed first is taken.
macro_rules! protocols {
    ($make:ident) => {
        $make! {
            ModbusRtu "modbus-rtu" super::modbus::Modbus(super::modbus::Framing::Rtu),
            ModbusAscii "modbus-ascii" super::modbus::Modbus(super::modbus::Framing::Ascii),
            Hh655 "hh655" super::hh655::Hh655,
            T26 "t26" super::t26::T26,
            M5000 "m5000" super::m5000::M5000,
            ModbusTcp "modbus-tcp" super::modbus::Modbus(super::modbus::Framing::Tcp),
            ModbusBare "modbus-bare" super::modbus::Modbus(super::modbus::Framing::Bare),
            Dlt645 "dlt645" super::dlt645::Dlt645,
            Cjt188 "cjt188" super::cjt188::Cjt188,
            Ydt1363 "ydt1363" super::ydt1363::Ydt1363,
            BacnetMstp "bacnet-mstp" super::bacnet_mstp::BacnetMstp,
            Custom "custom" super::custom::Custom,
            Text "text" super::text::Text,
        }
    };
}
pub(super) use protocols;
