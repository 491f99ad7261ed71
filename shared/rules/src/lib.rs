//! The rules for codes: plain functions of values and `now`. This crate has no I/O, log, AWS or HTTP to call.

pub mod adaptive;
pub mod challenge;
pub mod code;
pub mod device;
pub mod digest;
mod email;
pub mod error;
pub mod history;
pub mod hold;
pub mod idempotency;
mod inbox;
pub mod job;
pub mod keyring;
pub mod lock;
pub mod notice;
pub mod owner;
pub mod phone;
pub mod pumping;
pub mod route_counts;
pub mod routing;
pub mod rsa_key;
pub mod rulings;
pub mod sending;
pub mod stored;
pub mod tally;
pub mod target;
pub mod target_state;
pub mod time;
pub mod typed;

pub use error::Error;
