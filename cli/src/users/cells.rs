//! One user's cells, by column, whichever format they came in.

use std::collections::BTreeMap;

use serde_json::Value;

use super::dates;

pub const EMAIL: [&str; 4] = ["email", "emailaddress", "mail", "primaryemailaddress"];
pub const PHONE: [&str; 6] =
    ["phone", "phonenumber", "mobile", "mobilenumber", "telephone", "primaryphonenumber"];

/// A column's [`plain`] name → its cell, which may be empty. A nested value is there as JSON text.
pub struct Cells(pub BTreeMap<String, String>);

/// In lower case, and with only its letters and digits.
pub fn plain(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

pub fn is_target(name: &str) -> bool {
    EMAIL.contains(&name) || PHONE.contains(&name)
}

impl Cells {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// Empty if there is no such column, or if the cell says that it is null.
    pub fn get(&self, name: &str) -> &str {
        let is_null = |text: &&String| text.eq_ignore_ascii_case("null") || *text == "\\N";
        self.0.get(name).filter(|text| !is_null(text)).map_or("", String::as_str)
    }

    /// The cells of those of `names` that are not empty, in that order.
    pub fn filled<'a>(&'a self, names: &[&str]) -> impl Iterator<Item = &'a str> {
        names.iter().map(|name| self.get(name)).filter(|text| !text.is_empty())
    }

    pub fn first(&self, names: &[&str]) -> Option<&str> {
        self.filled(names).next()
    }

    /// Null unless the cell is JSON.
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(self.get(name)).unwrap_or_default()
    }
}

/// A date says when it became so.
pub fn is_yes(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "1" | "yes" | "y" => Some(true),
        "false" | "f" | "0" | "no" | "n" | "" => Some(false),
        _ => (dates::read(text) != Err(dates::Problem::Unknown)).then_some(true),
    }
}
