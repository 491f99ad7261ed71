//! Seeded damage, for fuzzing a parser from outside.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Copies of `sound`, each with a few bytes changed, dropped or repeated.
pub fn damaged(sound: &[u8], copies: usize) -> Vec<Vec<u8>> {
    let mut random = StdRng::seed_from_u64(1);
    let mut damage = |_| {
        let mut bytes = sound.to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            match random.random_range(0..4) {
                0 => bytes[at] = random.random(),
                1 => bytes[at] = b"\",;:[]{}\r0E$"[random.random_range(0..12)],
                2 => drop(bytes.remove(at)),
                _ => drop(bytes.splice(at..at, bytes[at..].to_vec())),
            }
        }
        bytes
    };
    (0..copies).map(&mut damage).collect()
}
