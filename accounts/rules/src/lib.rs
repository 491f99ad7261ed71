//! The rules for accounts: plain functions of values and `now`. This crate has no I/O, log, AWS or HTTP to call.

pub mod account;
pub mod chat;
pub mod factors;
pub mod link;
pub mod registration;
pub mod session;
