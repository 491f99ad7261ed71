//! Form-encoded parameters.

use std::collections::BTreeMap;

use api::{BODY_LIMIT, read_body};
use axum::body::Body;
use rules::digest::fingerprint;
use rules::sending::LimitKey;
use serde_json::Value;

use crate::call::Call;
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

    /// `RateLimits`: a JSON object whose keys the service has declared.
    pub fn limit_keys(&self, call: &Call) -> Result<Vec<LimitKey>, Fault> {
        let invalid = |why| Fault::invalid("RateLimits", why);
        let given: BTreeMap<String, Value> = serde_json::from_str(self.get("RateLimits").unwrap_or("{}"))
            .map_err(|_| invalid("it must be a JSON object"))?;
        let key = |(name, value): (String, Value)| {
            let value = match value {
                _ if !call.policy.rate_limits.contains_key(&name) => {
                    return Err(invalid("it has a key that is not in this service's rate_limits"));
                }
                Value::String(text) => text,
                Value::Number(number) => number.to_string(),
                _ => return Err(invalid("each value must be a string")),
            };
            Ok(LimitKey { context: call.service_sid.clone(), name, fingerprint: fingerprint(&[&value]) })
        };
        given.into_iter().map(key).collect()
    }

    /// `To` as it was sent, if that was in E.164. One handset can have two such spellings.
    pub fn spelled(&self) -> Option<String> {
        let to = self.get("To")?.trim_start_matches("whatsapp:");
        to.strip_prefix('+')?.bytes().all(|c| c.is_ascii_digit()).then(|| to.to_owned())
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
