//! Who a client is, and where a browser may be sent for it.

use api::header_text;
use axum::http::HeaderMap;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::percent_decode_str;
use runtime::Runtime;
use runtime::settings::Client;

use crate::fault::{Code, Fault};
use crate::parameters::Parameters;

/// Gives the client's id. A confidential one must show its secret, and a public one has none to show.
pub fn authenticate(runtime: &Runtime, headers: &HeaderMap, form: &Parameters) -> Result<String, Fault> {
    let refused = || Code::InvalidClient.because("the client is unknown, or its secret is wrong");
    let (named, posted_secret) = (form.get("client_id")?, form.get("client_secret")?);
    let (id, secret) = match header_text(headers, "authorization") {
        Some(_) if posted_secret.is_some() => {
            return Err(Code::InvalidRequest.because("the client's secret is given in two ways"));
        }
        Some(header) => {
            basic(header).filter(|(id, _)| named.is_none_or(|it| it == id)).ok_or_else(refused)?
        }
        None => (named.ok_or_else(refused)?.to_owned(), posted_secret.unwrap_or_default().to_owned()),
    };
    let is_its = |secret: &str| runtime.environment.key_matches(&Client::secret_name(&id), Some(secret));
    let is_right = match runtime.settings.clients.get(&id).ok_or_else(refused)?.confidential {
        // In the Basic header a secret should be form-encoded, and many clients send it as it is.
        true => is_its(&secret) || (posted_secret.is_none() && is_its(&form_decoded(&secret))),
        false => secret.is_empty(),
    };
    if is_right { Ok(id) } else { Err(refused()) }
}

fn basic(header: &str) -> Option<(String, String)> {
    let (_, encoded) = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    let text = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    text.split_once(':').map(|(id, secret)| (form_decoded(id), secret.to_owned()))
}

fn form_decoded(text: &str) -> String {
    percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned()
}

/// The text must be the same. Only a native app's loopback address may differ, in its port (RFC 8252, section 7.3).
pub fn is_registered(client: &Client, registered: &[String], offered: &str) -> bool {
    let loopback = without_loopback_port(offered).filter(|_| !client.confidential);
    registered
        .iter()
        .any(|own| own == offered || (loopback.is_some() && without_loopback_port(own) == loopback))
}

fn without_loopback_port(address: &str) -> Option<(&'static str, &str)> {
    let (host, rest) = ["http://127.0.0.1", "http://[::1]"]
        .into_iter()
        .find_map(|host| Some((host, address.strip_prefix(host)?)))?;
    let (port, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let is_port =
        |digits: &str| digits.bytes().all(|it| it.is_ascii_digit()) && digits.parse::<u16>().is_ok();
    (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)).then_some((host, rest))
}
