//! Where a list goes on.

use api::{FromField, text_of};
use axum::extract::RawQuery;
use rules::Error;
use rules::error::Problem;
use serde_json::Value;

const LONGEST: usize = 128;

/// From an earlier reply. Its limit is no part of the published schema, since no caller makes one up.
pub struct Cursor(String);

impl FromField for Cursor {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        let text = Some(text_of(name, value)?).filter(|text| text.chars().count() <= LONGEST);
        // A query has no way to carry `#` as it is, so a cursor that is handed out has `.` in its place.
        Ok(Self(text.ok_or(Error::bad(name, Problem::TooLong { limit: LONGEST }))?.replace('.', "#")))
    }
}

impl Cursor {
    pub fn in_query(query: &RawQuery) -> Result<Option<Self>, Error> {
        let text = parameter(query, "cursor").filter(|text| !text.is_empty());
        text.map(|text| Self::from_field("cursor", &text.into())).transpose()
    }

    pub fn place(cursor: &Option<Self>) -> Option<&str> {
        cursor.as_ref().map(|cursor| cursor.0.as_str())
    }

    pub fn at(place: Option<String>) -> Option<String> {
        place.map(|place| place.replace('#', "."))
    }
}

pub fn parameter<'a>(RawQuery(query): &'a RawQuery, name: &str) -> Option<&'a str> {
    query.as_deref()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}
