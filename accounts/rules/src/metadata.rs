//! The JSON objects that an app keeps on an account.

use rules::Error;
use rules::error::Problem;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub type Object = Map<String, Value>;

const DEEPEST: usize = 8;

/// Stored as text, since DynamoDB cannot hold every JSON name or number.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Metadata(Object);

#[derive(Clone, Copy)]
pub enum Whose {
    /// It is in every access token, so it is the smaller.
    App,
    User,
}

impl Metadata {
    pub fn object(&self) -> &Object {
        &self.0
    }

    /// Applies a JSON merge patch (RFC 7396). The limits hold for the result, and a refusal changes nothing.
    pub fn patch(&mut self, patch: &Object, whose: Whose) -> Result<(), Error> {
        let (field, limit) = match whose {
            Whose::App => ("appMetadata", 2048),
            Whose::User => ("userMetadata", 4096),
        };
        let mut patched = self.clone();
        merge(&mut patched.0, patch);
        if patched.0.values().any(|value| depth(value) >= DEEPEST) {
            return Err(Error::bad(field, Problem::TooDeep { limit: DEEPEST }));
        }
        if patched.size() > limit {
            return Err(Error::bad(field, Problem::TooManyBytes { limit }));
        }
        *self = patched;
        Ok(())
    }

    /// In bytes of JSON with no spaces.
    pub fn size(&self) -> usize {
        String::from(self.clone()).len()
    }
}

fn merge(object: &mut Object, patch: &Object) {
    for (name, change) in patch {
        match change {
            Value::Null => drop(object.remove(name)),
            Value::Object(inner_patch) => {
                let mut inner = object.get(name).and_then(Value::as_object).cloned().unwrap_or_default();
                merge(&mut inner, inner_patch);
                object.insert(name.clone(), inner.into());
            }
            _ => drop(object.insert(name.clone(), change.clone())),
        }
    }
}

/// How many objects and arrays lie one inside another.
fn depth(value: &Value) -> usize {
    match value {
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        Value::Array(entries) => 1 + entries.iter().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

impl From<Metadata> for String {
    fn from(metadata: Metadata) -> Self {
        Value::Object(metadata.0).to_string()
    }
}

impl TryFrom<String> for Metadata {
    type Error = serde_json::Error;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        serde_json::from_str(&text).map(Self)
    }
}
