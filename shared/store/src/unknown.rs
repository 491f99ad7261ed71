//! Carrying the fields that this release does not know from the item that was read to the one that replaces it.
//!
//! Three values are compared: what is stored, what is left of it after decoding and encoding it again (`known`),
//! and what is to be written. A field that only the first has is unknown. Nothing that the record says is overruled.

use aws_sdk_dynamodb::types::AttributeValue::{self, L, M, S};
use rules::stored::AsRead;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Item;

/// A field of a record, and a field that tells apart the objects in it: `("passkeys", "id")`, say.
///
/// An object whose name has changed is another object, and inherits nothing. An entry of a list is followed by its
/// name when it changes or moves. With no name it is followed only while its known fields stay the same.
pub type Name = (&'static str, &'static str);

/// Gives an item that may be replaced a copy of itself, for its record's [`AsRead`].
pub(crate) fn with_copy(mut item: Item) -> Item {
    if item.contains_key("revision") {
        let copy = serde_json::to_string(&serde_dynamo::Item::from(item.clone()));
        item.insert("asRead".to_owned(), S(copy.expect("an item is plain data")));
    }
    item
}

/// Puts the unknown fields of nested objects into `new`, and gives those of the item itself.
pub(crate) fn carry_over<T: Serialize + DeserializeOwned>(
    read: &AsRead,
    new: &mut Item,
    names: &[Name],
) -> Item {
    let Some((stored, known)) = stored_and_known::<T>(read) else { return Item::new() };
    let mut unknown = Item::new();
    for (field, stored) in stored {
        match (known.get(&field), new.get_mut(&field)) {
            (None, None) => drop(unknown.insert(field, stored)),
            (Some(known), Some(new)) => {
                let names: Vec<&str> =
                    names.iter().filter(|name| name.0 == field).map(|name| name.1).collect();
                carry(&stored, known, new, &names);
            }
            _ => {}
        }
    }
    unknown
}

/// `None` for a new record.
fn stored_and_known<T: Serialize + DeserializeOwned>(read: &AsRead) -> Option<(Item, Item)> {
    let stored: serde_dynamo::Item = serde_json::from_str(&read.0).ok()?;
    let record: T = serde_dynamo::from_item(stored.clone()).ok()?;
    Some((stored.into(), serde_dynamo::to_item(record).ok()?))
}

fn carry(stored: &AttributeValue, known: &AttributeValue, new: &mut AttributeValue, names: &[&str]) {
    if stored == known {
        return;
    }
    match (stored, known, new) {
        (M(stored), M(known), M(new)) if names.iter().all(|name| known.get(*name) == new.get(*name)) => {
            for (field, stored) in stored {
                match (known.get(field), new.get_mut(field)) {
                    (None, None) => drop(new.insert(field.clone(), stored.clone())),
                    (Some(known), Some(new)) => carry(stored, known, new, names),
                    _ => {}
                }
            }
        }
        (L(stored), L(known), L(new)) if stored.len() == known.len() => {
            let mut unmatched: Vec<_> = stored.iter().zip(known).collect();
            for new in new {
                if let Some(place) = unmatched.iter().position(|(_, known)| is_same_entry(known, new, names))
                {
                    let (stored, known) = unmatched.remove(place);
                    carry(stored, known, new, names);
                }
            }
        }
        _ => {}
    }
}

fn is_same_entry(known: &AttributeValue, new: &AttributeValue, names: &[&str]) -> bool {
    match (known, new) {
        (M(known), M(new)) if names.iter().any(|name| known.contains_key(*name)) => {
            names.iter().all(|name| known.get(*name) == new.get(*name))
        }
        _ => known == new,
    }
}
