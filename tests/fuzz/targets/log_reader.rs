#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tap485::fuzzing::log_reader(data));
