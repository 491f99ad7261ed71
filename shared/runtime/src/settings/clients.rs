//! The apps that sign in by OpenID Connect, and the look of the page that they send people to.

use std::collections::BTreeSet;

use serde::Deserialize;
use url::Url;

use super::{ServiceUrl, Settings, is_loopback};
use crate::StartError;

/// An ID token's audience is its client's id, and these are the audiences of our other tokens.
const RESERVED_IDS: [&str; 6] =
    ["authenticated", "passkey_creation", "passkey_sign_in", "ticket", "trusted_device", "voice"];
/// A browser handles these itself, so none leads to a native app.
const BROWSERS_SCHEMES: [&str; 9] =
    ["about", "blob", "data", "file", "ftp", "javascript", "vbscript", "ws", "wss"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Client {
    /// By default, its id.
    pub name: Option<String>,
    pub redirect_uris: Vec<String>,
    #[serde(default)]
    pub post_logout_redirect_uris: Vec<String>,
    /// Whether it has a secret.
    #[serde(default)]
    pub confidential: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HostedPage {
    pub logo_url: Option<ServiceUrl>,
    #[serde(alias = "color")]
    pub colour: Option<Colour>,
}

/// `#` and six hexadecimal digits, so that it is safe in a style sheet.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Colour(String);

impl Client {
    pub fn secret_name(id: &str) -> String {
        format!("OTP_CLIENT_SECRET_{}", id.to_ascii_uppercase().replace('-', "_"))
    }

    /// Those of its web pages, as a browser spells them in `Origin`.
    pub fn origins(&self) -> impl Iterator<Item = String> {
        let origins =
            self.redirect_uris.iter().filter_map(|address| Some(Url::parse(address).ok()?.origin()));
        origins.filter(url::Origin::is_tuple).map(|origin| origin.ascii_serialization())
    }
}

impl Settings {
    pub fn has_clients(&self) -> bool {
        self.accounts.enabled && !self.clients.is_empty()
    }

    pub fn client_name<'a>(&'a self, id: &'a str) -> &'a str {
        self.clients.get(id).and_then(|client| client.name.as_deref()).unwrap_or(id)
    }

    pub fn client_secret_names(&self) -> impl Iterator<Item = String> {
        self.clients.iter().filter(|(_, client)| client.confidential).map(|(id, _)| Client::secret_name(id))
    }

    pub(super) fn check_clients(&self) -> Result<(), StartError> {
        let mut secret_names = BTreeSet::new();
        for (id, client) in &self.clients {
            let refuse = |key: &str, reason: &str| Err(StartError::new(format!("clients.{id}{key}"), reason));
            if !super::validate::is_name(id, 64) {
                return refuse("", "an id is 1 to 64 ASCII letters, digits, _ or -");
            }
            if RESERVED_IDS.contains(&id.as_str()) {
                return refuse("", "that id is the audience of another kind of token; choose another");
            }
            if !secret_names.insert(Client::secret_name(id)) {
                return refuse("", "another client's id differs only in capitals, _ or -");
            }
            let is_line = |name: &String| {
                (1..=64).contains(&name.trim().chars().count()) && !name.contains(char::is_control)
            };
            if !client.name.as_ref().is_none_or(is_line) {
                return refuse(".name", "must be one line of 1 to 64 characters");
            }
            if client.redirect_uris.is_empty() {
                return refuse(".redirect_uris", "must list at least one address");
            }
            let lists = [
                (".redirect_uris", &client.redirect_uris),
                (".post_logout_redirect_uris", &client.post_logout_redirect_uris),
            ];
            for (key, addresses) in lists {
                if let Some((address, fault)) = addresses.iter().find_map(|it| Some((it, fault_in(it)?))) {
                    return refuse(key, &format!("\"{address}\" {fault}"));
                }
            }
            if self.turnstile.enabled && self.turnstile.site_key.is_none() {
                return Err(StartError::new(
                    "turnstile.site_key",
                    "is not set, and the hosted sign-in page needs it",
                ));
            }
        }
        Ok(())
    }
}

fn fault_in(address: &str) -> Option<&'static str> {
    let Ok(url) = Url::parse(address) else {
        return Some("is not a whole address, such as https://app.example.com/callback");
    };
    match url.scheme() {
        _ if !address.bytes().all(|byte| byte.is_ascii_graphic()) => {
            Some("must be ASCII with no spaces, as the app sends it")
        }
        _ if address.contains(['*', '#']) => Some("may have no * or #: it must match exactly"),
        "http" if !url.host_str().is_some_and(is_loopback) => {
            Some("must start with https://, unless it is on the person's own machine")
        }
        scheme if BROWSERS_SCHEMES.contains(&scheme) => {
            Some("must be on the web, or have an app's own scheme")
        }
        _ => None,
    }
}

impl TryFrom<String> for Colour {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_hex = |digits: &str| digits.len() == 6 && digits.bytes().all(|it| it.is_ascii_hexdigit());
        match text.trim().strip_prefix('#').is_some_and(is_hex) {
            true => Ok(Self(text.trim().to_owned())),
            false => Err("must be # and six hexadecimal digits, such as #1a5fb4"),
        }
    }
}

impl Colour {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Black or white, whichever stands out more on it.
    pub fn readable_text(&self) -> &'static str {
        let light = |at: usize| {
            (f64::from(u8::from_str_radix(&self.0[at..at + 2], 16).unwrap_or(0)) / 255.0).powf(2.2)
        };
        if 0.2126 * light(1) + 0.7152 * light(3) + 0.0722 * light(5) > 0.179 { "#000" } else { "#fff" }
    }
}
