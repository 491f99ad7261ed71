//! Form-encoded parameters.

use std::collections::BTreeMap;

use api::{BODY_LIMIT, read_body};
use axum::body::Body;

use crate::fault::Fault;

const MAX_PAYMENT_PART: usize = 250;

pub struct Form(BTreeMap<String, String>);

impl Form {
    /// Refuses any parameter but those `known`: ignoring one could send something other than what was asked for.
    pub async fn read(body: Body, known: &[&str]) -> Result<Self, Fault> {
        let mut form: BTreeMap<String, String> =
            serde_urlencoded::from_bytes(&read_body(body, BODY_LIMIT).await?).unwrap_or_default();
        form.retain(|_, value| !value.is_empty());
        match form.keys().find(|name| !known.contains(&name.as_str())) {
            Some(name) => Err(Fault::invalid(
                &name.chars().take_while(char::is_ascii_alphanumeric).take(40).collect::<String>(),
                "it is not supported",
            )),
            None => Ok(Self(form)),
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn required(&self, name: &str) -> Result<&str, Fault> {
        self.get(name).ok_or_else(|| Fault::invalid(name, "it is missing"))
    }

    /// `Amount` and `Payee`, a line each.
    pub fn bind(&self) -> Result<Option<String>, Fault> {
        if self.get("Amount").is_none() && self.get("Payee").is_none() {
            return Ok(None);
        }
        let part = |name| match self.required(name)? {
            text if text.contains(char::is_control) || text.chars().count() > MAX_PAYMENT_PART => {
                Err(Fault::invalid(
                    name,
                    &format!("it must be one line of at most {MAX_PAYMENT_PART} characters"),
                ))
            }
            text => Ok(text),
        };
        Ok(Some(format!("{}\n{}", part("Amount")?, part("Payee")?)))
    }
}
