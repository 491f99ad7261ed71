//! Every random value comes from here, and so from the operating system.

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use rand::distr::slice::Choose;
use rand::rand_core::UnwrapErr;
use rand::rngs::SysRng;
use rand::{Rng, RngExt};

/// Panics if the OS has no randomness to give: there is no safe way to go on without it.
fn os() -> UnwrapErr<SysRng> {
    UnwrapErr(SysRng)
}

/// `length` characters, each drawn uniformly from `alphabet`.
pub fn code(alphabet: &str, length: usize) -> String {
    let characters: Vec<char> = alphabet.chars().collect();
    let choice = Choose::new(&characters).expect("the settings refuse an empty alphabet");
    os().sample_iter(choice).take(length).collect()
}

/// 256 bits as URL-safe text, for a value that must not be guessed.
pub fn secret() -> String {
    encoded::<32>()
}

/// 72 bits as URL-safe text, to tell one write from another.
pub fn id() -> String {
    encoded::<9>()
}

/// For jitter and for picking a shard.
pub fn below(bound: u32) -> u32 {
    os().random_range(0..bound.max(1))
}

/// Uniform from 0 up to 1.
pub fn fraction() -> f64 {
    os().random()
}

fn encoded<const BYTES: usize>() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes::<BYTES>())
}

pub fn bytes<const COUNT: usize>() -> [u8; COUNT] {
    let mut bytes = [0; COUNT];
    os().fill_bytes(&mut bytes);
    bytes
}
