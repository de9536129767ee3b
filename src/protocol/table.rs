//! Every protocol, a line each. The [`Protocol`](super::Protocol) enum and the way to each one's rules are both made
//! from this list.

/// Hands `$make` each protocol's variant, its name in JSON, and the value in its module that holds its rules.
///
/// Where some bytes pass as two protocols equally well, the one listed first is taken.
macro_rules! protocols {
    ($make:ident) => {
        $make! {
            ModbusRtu "modbus-rtu" modbus::RTU,
            ModbusAscii "modbus-ascii" modbus::ASCII,
            Hh655 "hh655" hh655::Hh655,
            T26 "t26" t26::T26,
            M5000 "m5000" m5000::M5000,
            ModbusTcp "modbus-tcp" modbus::TCP,
            ModbusBare "modbus-bare" modbus::BARE,
            Dlt645 "dlt645" dlt645::Dlt645,
            Cjt188 "cjt188" cjt188::Cjt188,
            Ydt1363 "ydt1363" ydt1363::Ydt1363,
            BacnetMstp "bacnet-mstp" bacnet_mstp::BacnetMstp,
            Custom "custom" custom::Custom,
            Text "text" text::Text,
        }
    };
}
pub(super) use protocols;
