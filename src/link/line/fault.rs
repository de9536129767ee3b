//! The faults that a bus can have: what the simulator can cause and the doctor can name.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    SwappedAb,
    WrongBaud,
    WrongParity,
    NoBias,
    Noise,
    Echo,
    TwoMasters,
    DuplicateAddress,
    DriverOffEarly,
    DriverOffLate,
    NoReply,
    LateReply,
    PollTooFast,
    SwappedCrc,
    TextMode,
    ConsoleOnBus,
    WrongFraming,
    Refused,
    BroadcastRead,
    Outage,
}

impl Fault {
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self).map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}
