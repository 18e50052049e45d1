//! nought's fuzz targets. Each module has `run`, which takes any bytes and panics only at a fault,
//! and `seeds`, which makes inputs with the project's own encoders.

pub mod codes;
mod database;
mod input;
pub mod log;
pub mod metadata;
pub mod operations;
pub mod pages;

use std::path::Path;

/// Writes the seeds into the directory that `NOUGHT_SEEDS` names, if it is set.
pub fn write_seeds(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(directory) = std::env::var_os("NOUGHT_SEEDS") else {
        return;
    };
    for (number, seed) in seeds().iter().enumerate() {
        let path = Path::new(&directory).join(format!("seed-{number}"));
        std::fs::write(path, seed).expect("the directory for seeds is writable");
    }
}
