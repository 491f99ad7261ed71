//! The `countersign` command, as a library that the tests can start in their own process.

mod aws;
pub mod codes;
pub mod config;
pub mod deployment;
pub mod dev;
pub mod doctor;
pub mod openapi;
pub mod outcome;
pub mod prune;
pub mod rotate;
pub mod support;
pub mod telegram;
mod terminal;
pub mod users;
mod warnings;
