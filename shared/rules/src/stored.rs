//! What a record that is read and then replaced whole must carry from the one to the other.

use serde::Deserialize;

/// The item that a record was read from, so that writing the record back keeps the fields that a later release added.
///
/// The store fills in the field `asRead` of every record that has a `revision`, and only the store looks inside.
/// It is empty in a new record.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
pub struct AsRead(pub String);
