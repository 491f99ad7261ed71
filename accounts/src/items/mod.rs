//! The accounts' items in the table: their keys, and the conditions of their writes.

pub mod accounts;
pub mod chats;
pub mod keys;
pub mod sessions;
pub mod single_use;
pub mod tries;
