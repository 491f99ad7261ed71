//! The rules for accounts: plain functions of values and `now`. This crate has no I/O, log, AWS or HTTP to call.

pub mod account;
pub mod admission;
mod changes;
pub mod chat;
pub mod client;
pub mod endings;
pub mod factors;
pub mod lineage;
pub mod link;
pub mod metadata;
pub mod method;
pub mod profile;
pub mod registration;
pub mod session;
pub mod user;
pub mod ways_in;
