//! Has the linker put the code that a call runs in one place, so that fewer pages are faulted in and fetched.
//!
//! The order changes no behaviour, and a name that no longer exists is ignored. `make link-order` renews it.

use std::env::var;

const SCRIPT: &str = "link-order.ld";

fn main() {
    println!("cargo::rerun-if-changed={SCRIPT}");
    // Cargo Lambda links with Zig. Not every other linker reads such a script.
    if var("RUSTC_LINKER").is_ok_and(|linker| linker.contains("zigcc"))
        && var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux")
        && let Ok(folder) = var("CARGO_MANIFEST_DIR")
    {
        println!("cargo::rustc-link-arg-bins=-T{folder}/{SCRIPT}");
    }
}
