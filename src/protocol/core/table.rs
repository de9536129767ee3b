//! Every protocol, a line each. The [`Protocol`](super::Protocol) enum and the way to each one's rules are both made
//! from this list.

/// Hands `$make` each protocol's variant, its name in JSON, and its definition.
///
/// Where some bytes pass as two protocols equally well, the one listed first is taken.
macro_rules! protocols {
    ($make:ident) => {
        $make! {
            ModbusRtu "modbus-rtu" modbus::RTU,
            ModbusAscii "modbus-ascii" modbus::ASCII,
            Hh655 "hh655" hh655::DEFINITION,
            T26 "t26" t26::DEFINITION,
            M5000 "m5000" m5000::DEFINITION,
            ModbusTcp "modbus-tcp" modbus::TCP,
            ModbusBare "modbus-bare" modbus::BARE,
            Dlt645 "dlt645" dlt645::DEFINITION,
            Cjt188 "cjt188" cjt188::DEFINITION,
            Ydt1363 "ydt1363" ydt1363::DEFINITION,
            BacnetMstp "bacnet-mstp" bacnet_mstp::DEFINITION,
            Custom "custom" custom::DEFINITION,
            Text "text" text::DEFINITION,
        }
    };
}
pub(super) use protocols;
