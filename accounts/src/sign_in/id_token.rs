//! Checks an ID token from Google or Apple: its signature, issuer, audience, expiry and nonce.

use account_rules::factors::{Identity, IdentityProvider};
use account_rules::profile::nickname_from;
use aws_lc_rs::digest::{SHA256, digest};
use jsonwebtoken::{Algorithm, Validation};
use rules::Error;
use rules::digest::same_secret;
use rules::error::Forbidden;
use rules::target::Target;
use rules::time::{MINUTE, Timestamp};
use runtime::Runtime;
use runtime::settings::{IdentityProviderSettings, ServiceUrl};
use serde::Deserialize;
use serde_json::Value;

use super::key_set::KeySet;

pub struct OfferedToken {
    pub provider: IdentityProvider,
    pub token: String,
    pub nonce: String,
}

pub struct IdToken {
    pub identity: Identity,
    /// An address that the provider says was once verified.
    pub verified_email: Option<Target>,
    pub nickname: Option<String>,
    /// Whether the provider also runs that inbox.
    pub is_authority: bool,
    /// Whether the identity is a workplace's, which hands its address to someone else when the person leaves.
    pub is_a_workplaces: bool,
    /// The same for every spelling of the signature.
    pub signed_part: String,
    pub issued_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Deserialize)]
struct Claims {
    sub: String,
    exp: i64,
    iat: Option<i64>,
    nbf: Option<i64>,
    nonce: String,
    email: Option<String>,
    /// Apple may give it as a string.
    #[serde(default)]
    email_verified: Value,
    hd: Option<String>,
    #[serde(default)]
    name: Value,
}

struct Issuer {
    provider: IdentityProvider,
    rules: Validation,
    keys: KeySet,
}

pub struct Issuers(Vec<Issuer>);

impl Issuer {
    fn new(provider: IdentityProvider, settings: &IdentityProviderSettings) -> Self {
        let (names, url): (&[&str], _) = match provider {
            IdentityProvider::Google => (
                &["https://accounts.google.com", "accounts.google.com"],
                "https://www.googleapis.com/oauth2/v3/certs",
            ),
            IdentityProvider::Apple => {
                (&["https://appleid.apple.com"], "https://appleid.apple.com/auth/keys")
            }
        };
        let mut rules = Validation::new(Algorithm::RS256);
        rules.set_issuer(names);
        rules.set_audience(&settings.client_ids);
        rules.set_required_spec_claims(&["iss", "aud", "exp", "sub"]);
        // The library would read the system's clock, and not ours.
        rules.validate_exp = false;
        Self {
            provider,
            rules,
            keys: KeySet::new(settings.jwks_url.as_ref().map_or(url, ServiceUrl::as_str)),
        }
    }
}

impl Issuers {
    pub fn new(runtime: &Runtime) -> Self {
        let all = &runtime.settings.identity_providers;
        let listed = [(IdentityProvider::Google, &all.google), (IdentityProvider::Apple, &all.apple)];
        Self(
            listed
                .into_iter()
                .filter_map(|(provider, settings)| Some(Issuer::new(provider, settings.as_ref()?)))
                .collect(),
        )
    }

    pub async fn check(
        &self,
        OfferedToken { provider, token, nonce }: &OfferedToken,
        now: Timestamp,
    ) -> Result<IdToken, Error> {
        let issuer =
            self.0.iter().find(|it| it.provider == *provider).ok_or(Error::Forbidden(Forbidden::NotSetUp))?;
        let key_id = jsonwebtoken::decode_header(token)
            .ok()
            .and_then(|header| header.kid)
            .ok_or(Error::InvalidToken)?;
        let key = issuer.keys.key(&key_id, now).await?;
        let claims: Claims =
            jsonwebtoken::decode(token, &key, &issuer.rules).map_err(|_| Error::InvalidToken)?.claims;
        // Native clients give the provider the nonce's SHA-256.
        let hashed: String =
            digest(&SHA256, nonce.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        let has_nonce = same_secret(nonce, &claims.nonce) || same_secret(&hashed, &claims.nonce);
        if !has_nonce
            || !(1..=255).contains(&claims.sub.len())
            || claims.nbf > Some(now.plus(5 * MINUTE).epoch_seconds())
        {
            return Err(Error::InvalidToken);
        }
        let time = |seconds: i64| Timestamp(seconds.clamp(0, u32::MAX.into()) * 1000);
        let expires_at = time(claims.exp);
        if expires_at <= now {
            return Err(Error::TokenExpired);
        }
        let is_verified = claims.email_verified == true || claims.email_verified == "true";
        // Only plain ASCII, so that no other spelling is folded into someone's address.
        let verified_email = claims
            .email
            .filter(|email| is_verified && email.is_ascii())
            .and_then(|email| Target::email(&email).ok());
        let domain = verified_email.as_ref().and_then(Target::domain);
        Ok(IdToken {
            is_authority: domain
                .is_some_and(|domain| provider.is_authority_for(domain, claims.hd.as_deref())),
            is_a_workplaces: claims.hd.is_some(),
            issued_at: claims.iat.map_or(now, time),
            identity: Identity { provider: *provider, subject: claims.sub },
            verified_email,
            nickname: claims.name.as_str().and_then(nickname_from),
            signed_part: token.rsplit_once('.').unwrap_or_default().0.to_owned(),
            expires_at,
        })
    }
}
