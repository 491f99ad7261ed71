//! An authorization request, checked (OpenID Connect Core, section 3.1.2).

use accounts::client::{CodeTerms, Demands, Scope};
use rules::time::{DAY, Timestamp};
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::claims::Hint;
use crate::clients::is_registered;
use crate::fault::{Code, Fault};
use crate::parameters::{Parameters, appended};

const AUDIENCE: &str = "oidc:request";
const LONGEST_STATE: usize = 4096;
const LONGEST_NONCE: usize = 512;

/// Where the answer goes. There is one only for a client's own address, so no browser is ever sent elsewhere.
#[derive(Serialize, Deserialize)]
pub struct ReturnAddress {
    pub client_id: String,
    redirect_uri: String,
    state: Option<String>,
}

/// The hosted page holds it, signed, while the person signs in. So asking stores nothing.
#[derive(Serialize, Deserialize)]
pub struct Request {
    pub return_address: ReturnAddress,
    pub terms: CodeTerms,
    pub demands: Demands,
}

#[derive(PartialEq, Eq)]
pub enum Prompt {
    IfNeeded,
    Never,
    Always,
}

impl ReturnAddress {
    /// `Err` names the words that tell the person why there is none.
    pub fn read(runtime: &Runtime, parameters: &Parameters) -> Result<Self, &'static str> {
        let named =
            parameters.require("client_id").ok().and_then(|id| runtime.settings.clients.get_key_value(id));
        let (client_id, client) = named.ok_or("unknown_client")?;
        let offered = parameters.require("redirect_uri").ok();
        let redirect_uri = offered
            .filter(|it| is_registered(client, &client.redirect_uris, it))
            .ok_or("unknown_redirect")?;
        // One that is refused is not sent back. `Request::read` gives the refusal.
        let state = parameters.at_most("state", LONGEST_STATE).ok().flatten().map(str::to_owned);
        Ok(Self { client_id: client_id.clone(), redirect_uri: redirect_uri.to_owned(), state })
    }

    /// It names the issuer, so that a client of several cannot be tricked into mixing them up (RFC 9207).
    pub fn with(&self, runtime: &Runtime, outcome: &Result<String, Fault>) -> String {
        let own = match outcome {
            Ok(code) => vec![("code", code.as_str())],
            Err(fault) => {
                vec![("error", fault.error.into()), ("error_description", fault.error_description.as_str())]
            }
        };
        let state = self.state.as_deref().map(|state| ("state", state));
        appended(&self.redirect_uri, own.into_iter().chain(state).chain([("iss", runtime.issuer())]))
    }
}

impl Request {
    pub fn read(
        runtime: &Runtime,
        to: &ReturnAddress,
        parameters: &Parameters,
    ) -> Result<(Self, Prompt), Fault> {
        check_flow(parameters)?;
        let state = parameters.at_most("state", LONGEST_STATE)?.map(str::to_owned);
        let scopes = Scope::known_in(parameters.get("scope")?.unwrap_or_default());
        if !scopes.contains(&Scope::Openid) {
            return Err(Code::InvalidScope.because("scope must have openid"));
        }
        let is_confidential = runtime.settings.clients.get(&to.client_id).is_some_and(|it| it.confidential);
        let terms = CodeTerms {
            client_id: to.client_id.clone(),
            redirect_uri: to.redirect_uri.clone(),
            scopes,
            challenge: challenge(parameters, is_confidential)?,
            nonce: parameters.at_most("nonce", LONGEST_NONCE)?.map(str::to_owned),
        };
        let (prompt, now) = (prompt(parameters)?, runtime.now());
        let max_age = if prompt == Prompt::Always { Some(0) } else { max_age(parameters)? };
        let hint = parameters.get("id_token_hint")?.map(|token| {
            let hint = Hint::read(runtime, token).filter(|hint| hint.aud == to.client_id);
            hint.ok_or_else(|| Code::InvalidRequest.because("id_token_hint is not one of this client's"))
        });
        let demands = Demands {
            signed_in_since: max_age.map_or(Timestamp::default(), |seconds| now.minus(seconds)),
            user_id: hint.transpose()?.map(|hint| hint.sub),
        };
        let prompt = if max_age == Some(0) && prompt == Prompt::IfNeeded { Prompt::Always } else { prompt };
        let return_address =
            ReturnAddress { client_id: to.client_id.clone(), redirect_uri: to.redirect_uri.clone(), state };
        Ok((Self { return_address, terms, demands }, prompt))
    }

    pub fn sign(&self, runtime: &Runtime) -> String {
        runtime.sign_token(AUDIENCE, DAY, json!(self))
    }

    /// Refused if the settings have dropped its client or its address since.
    pub fn read_signed(runtime: &Runtime, token: &str) -> Option<Self> {
        let request: Self = runtime.read_token(token, AUDIENCE).ok()?;
        let client = runtime.settings.clients.get(&request.terms.client_id)?;
        is_registered(client, &client.redirect_uris, &request.terms.redirect_uri).then_some(request)
    }
}

fn check_flow(parameters: &Parameters) -> Result<(), Fault> {
    for (name, code) in
        [("request", Code::RequestNotSupported), ("request_uri", Code::RequestUriNotSupported)]
    {
        if parameters.get(name)?.is_some() {
            return Err(code.because("give the parameters themselves"));
        }
    }
    if parameters.require("response_type")? != "code" {
        return Err(Code::UnsupportedResponseType.because("response_type must be code"));
    }
    match parameters.get("response_mode")? {
        None | Some("query") => Ok(()),
        Some(_) => Err(Code::InvalidRequest.because("response_mode must be query")),
    }
}

fn challenge(parameters: &Parameters, is_confidential: bool) -> Result<Option<String>, Fault> {
    let is_sha256 = |text: &str| {
        text.len() == 43 && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c))
    };
    let refusal = match (parameters.get("code_challenge")?, parameters.get("code_challenge_method")?) {
        (None, None) if is_confidential => return Ok(None),
        (Some(challenge), Some("S256")) if is_sha256(challenge) => return Ok(Some(challenge.to_owned())),
        (None, _) => "code_challenge is missing",
        (Some(_), Some("S256")) => "code_challenge must be a SHA-256 in Base64url, with no padding",
        (Some(_), _) => "code_challenge_method must be S256",
    };
    Err(Code::InvalidRequest.because(refusal))
}

/// `consent` changes nothing, since the clients are the team's own.
fn prompt(parameters: &Parameters) -> Result<Prompt, Fault> {
    let words: Vec<&str> = parameters.get("prompt")?.unwrap_or_default().split_whitespace().collect();
    match words[..] {
        ["none"] => Ok(Prompt::Never),
        _ if words.contains(&"none") => {
            Err(Code::InvalidRequest.because("prompt=none cannot have another value beside it"))
        }
        _ if words.contains(&"login") || words.contains(&"select_account") => Ok(Prompt::Always),
        _ => Ok(Prompt::IfNeeded),
    }
}

fn max_age(parameters: &Parameters) -> Result<Option<u32>, Fault> {
    let seconds = parameters.get("max_age")?.map(str::parse::<u64>).transpose();
    let seconds = seconds.map_err(|_| Code::InvalidRequest.because("max_age must be a number of seconds"))?;
    Ok(seconds.map(|seconds| u32::try_from(seconds).unwrap_or(u32::MAX)))
}
