//! A process's settings, keys and clock. It has no store, so holding it gives no way to the table.

use std::sync::Arc;

use rules::Error;
use rules::device::Device;
use rules::error::Problem;
use rules::keyring::Keyring;
use rules::rulings::Rulings;
use rules::target::Target;
use rules::time::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::aws::Aws;
use crate::clock::Clock;
use crate::environment::Environment;
use crate::phrases::Phrases;
use crate::recent::Recent;
use crate::settings::{Context, ProviderName, Settings};
use crate::{StartError, error_messages};

/// Built once for each process.
pub struct Runtime {
    pub environment: Environment,
    pub settings: Settings,
    pub aws: Aws,
    pub keyring: Keyring,
    pub error_messages: Phrases,
    pub rulings: Recent<Rulings>,
    clock: Arc<dyn Clock>,
    pub table: String,
    /// Whether a reply may hold a code that could not be sent.
    pub fallback_enabled: bool,
}

impl Runtime {
    pub async fn start(mut environment: Environment, clock: Arc<dyn Clock>) -> Result<Arc<Self>, StartError> {
        let settings = Settings::load(&environment)?;
        if environment.is_production() && settings.channels.uses(ProviderName::Log) {
            return Err(StartError::new(
                "channels",
                "the log provider writes codes to the log, so production refuses it",
            ));
        }
        let aws = Aws::new(&environment)?;
        // A function is sure to use the table. A command may not, and may have no business with AWS at all.
        if environment.get("AWS_LAMBDA_RUNTIME_API").is_some() {
            aws.dial_early("DYNAMODB");
        }
        aws.load_secrets(&mut environment).await?;
        Ok(Arc::new(Self {
            fallback_enabled: environment.fallback_enabled()?,
            table: environment.require("OTP_TABLE")?.to_owned(),
            keyring: environment.keyring()?,
            error_messages: error_messages::phrases(&settings)?,
            rulings: Recent::default(),
            environment,
            settings,
            aws,
            clock,
        }))
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// The `iss` of every token.
    pub fn issuer(&self) -> &str {
        self.public_url().unwrap_or("countersign")
    }

    /// An ES256 JWT with `claims`, an object, and the standard ones.
    pub fn sign_token(&self, audience: &str, lifetime: u32, claims: Value) -> String {
        self.sign_token_at(self.now(), audience, lifetime, claims)
    }

    pub fn sign_token_at(&self, now: Timestamp, audience: &str, lifetime: u32, claims: Value) -> String {
        self.keyring.sign(&self.with_standard_claims(now, audience, lifetime, claims))
    }

    /// As `sign_token`, by the algorithm that the settings name.
    pub fn sign_access_token(&self, audience: &str, lifetime: u32, claims: Value) -> String {
        let claims = self.with_standard_claims(self.now(), audience, lifetime, claims);
        let by_rsa = self.settings.wants_rs256().then(|| self.keyring.sign_rs256(&claims));
        by_rsa.flatten().unwrap_or_else(|| self.keyring.sign(&claims))
    }

    /// As `sign_token`, by RS256. `None` if there is no key for it.
    pub fn sign_id_token(&self, client_id: &str, lifetime: u32, claims: Value) -> Option<String> {
        self.keyring.sign_rs256(&self.with_standard_claims(self.now(), client_id, lifetime, claims))
    }

    /// The domain that passkeys belong to, if they are on.
    pub fn rp_id(&self) -> Option<&str> {
        let is_development = self.environment.get("OTP_ENV") == Some("development");
        self.settings.passkeys.rp_id.as_deref().or(is_development.then_some("localhost"))
    }

    /// For the start of a process that signs access tokens. The others need not parse the key.
    pub fn check_access_token_key(&self) -> Result<(), StartError> {
        if !self.settings.wants_rs256() || self.keyring.signs_rs256() {
            return Ok(());
        }
        let reason = "accounts.token_algorithm is RS256, which needs an RSA key of 2048 bits or more here, as \
                      PKCS#8 in Base64 or PEM; `countersign rotate-secret add-rsa` makes one";
        Err(StartError::new("OTP_RSA_KEY", reason))
    }

    fn with_standard_claims(
        &self,
        now: Timestamp,
        audience: &str,
        lifetime: u32,
        mut claims: Value,
    ) -> Value {
        claims["iss"] = json!(self.issuer());
        claims["aud"] = json!(audience);
        claims["iat"] = json!(now.epoch_seconds());
        claims["exp"] = json!(now.plus(lifetime).epoch_seconds());
        claims
    }

    pub fn read_token<T: DeserializeOwned>(&self, token: &str, audience: &str) -> Result<T, Error> {
        self.keyring.read(token, self.issuer(), audience, self.now())
    }

    /// The device that one of the `offered` tokens vouches for.
    pub fn device(&self, offered: Option<&str>, target: &Target) -> Option<Device> {
        Device::read(&self.keyring, offered, target, self.now())
    }

    pub fn telegram_is_on(&self) -> bool {
        self.settings.accounts.enabled
            && self.settings.telegram.enabled.unwrap_or(self.environment.get("TELEGRAM_BOT_TOKEN").is_some())
    }

    pub fn public_url(&self) -> Option<&str> {
        self.environment.get("OTP_PUBLIC_URL").map(|url| url.trim_end_matches('/'))
    }

    /// Of the languages that we or the operator have words in, the one that suits `locale` best.
    pub fn language(&self, locale: &str) -> Option<String> {
        let built_in = self.error_messages.languages();
        let offered = self.settings.templates.keys().map(String::as_str).chain(built_in).collect();
        crate::languages::tag(crate::languages::ranked(locale, offered).next()?)
    }

    /// The message for `error`. In development, that for an unknown context lists the known ones.
    pub fn explain(&self, error: &Error, locale: &str) -> String {
        let message = self.error_messages.explain(error, locale);
        let is_context = matches!(error, Error::BadRequest { problem: Problem::UnknownContext, .. });
        if !is_context || self.environment.get("OTP_ENV") != Some("development") {
            return message;
        }
        let open = self.settings.contexts.iter().filter(|(_, context)| !context.private);
        let allowed = open.map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
        let known = self.error_messages.render(locale, "known_contexts", &minijinja::context! { allowed });
        format!("{message} {known}")
    }

    /// To the public routes, a private context is the same as an unknown one.
    pub fn context(&self, name: &str, private: bool) -> Result<&Context, Error> {
        let context = self.settings.context(name).filter(|context| context.private == private);
        context.ok_or(Error::bad("context", Problem::UnknownContext))
    }
}
