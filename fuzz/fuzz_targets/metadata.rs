#![no_main]

use nought_fuzz::metadata::{run, seeds};

libfuzzer_sys::fuzz_target!(init: nought_fuzz::write_seeds(seeds), |bytes: &[u8]| run(bytes));
