#![no_main]

libfuzzer_sys::fuzz_target!(|data: &str| tap485::fuzzing::frame_language(data));
