//! `countersign init` and `countersign config check`.

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::sync::Arc;

use delivery::Delivery;
use otp_worker::Worker;
use runtime::clock::SystemClock;
use runtime::environment::Environment;
use runtime::settings::ProviderName;
use runtime::settings::Settings;
use runtime::{Runtime, StartError};
use serde_json::json;

use crate::outcome::{Outcome, Report, Stop};
use crate::warnings::warnings;

/// Where `template.yaml` looks for it.
pub const DEFAULT_PATH: &str = "config/countersign.toml";
const COMMENTED: &str = include_str!("../assets/countersign.toml");

/// The secrets that start-up may ask for.
pub(crate) const SECRETS: [&str; 14] = [
    "OTP_RSA_KEY",
    "OTP_SECRET",
    "OTP_SECRET_PREVIOUS",
    "OTP_WEBHOOK_SECRET",
    "OTP_HTTP_PROVIDER_SECRET",
    "SMTP_CLIENT_SECRET",
    "SMTP_PASSWORD",
    "TELEGRAM_BOT_TOKEN",
    "TELEGRAM_GATEWAY_TOKEN",
    "TELEGRAM_WEBHOOK_SECRET",
    "TURNSTILE_SECRET",
    "TWILIO_AUTH_TOKEN",
    "WHATSAPP_APP_SECRET",
    "WHATSAPP_TOKEN",
];
/// Long enough for a root key, and Base64 for a webhook's.
pub(crate) const PLACEHOLDER: &str = "placeholderplaceholderplaceholderplaceholder";

pub fn init(path: &Path) -> Outcome {
    let name = path.display().to_string();
    let unwritable = |error| Stop::usage(format!("{name} cannot be written: {error}"));
    path.parent().map_or(Ok(()), std::fs::create_dir_all).map_err(unwritable)?;
    match std::fs::File::create_new(path) {
        Ok(mut file) => file.write_all(COMMENTED.as_bytes()).map_err(unwritable)?,
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            return Err(Stop::refused(format!("{name} already exists, and was left as it is")));
        }
        Err(error) => return Err(unwritable(error)),
    }
    let text = format!(
        "Wrote {name}. Try it with `countersign dev --config {name}`.\nBefore you deploy, set app_name and \
         allowed_countries, and run `countersign config check {name}`."
    );
    Ok(Report::new(text, json!({"path": name})))
}

/// Starts what the functions start, with placeholders for the secrets, so that the two cannot disagree.
/// Starting calls nothing.
pub async fn check(path: &Path, shell: &Environment) -> Outcome {
    let name = path.display().to_string();
    let mut environment = Environment::default();
    environment.set("OTP_CONFIG", &name);
    for variable in ["OTP_ENV", "OTP_ACCOUNTS", "OTP_EMAIL_FROM", "OTP_FALLBACK_ENABLED"] {
        environment.set(variable, shell.get(variable).unwrap_or_default());
    }
    // The stack supplies the sender, so the file need not.
    environment.set_if_absent("OTP_EMAIL_FROM", "codes@countersign.example");
    for variable in
        ["AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "OTP_TABLE"].iter().chain(&SECRETS)
    {
        environment.set(variable, PLACEHOLDER);
    }
    let runtime = Runtime::start(environment, Arc::new(SystemClock)).await?;
    start_senders(&runtime)?;
    let countries = runtime.settings.allowed_countries.as_ref().ok_or_else(countries_unset)?;
    let phones = match countries.is_empty() {
        true => "No country is allowed, so only e-mail will work.".to_owned(),
        false => format!("Phones in {} may be sent a code.", countries.join(", ")),
    };
    let warnings = warnings(&runtime.settings);
    let notes: String = warnings.iter().map(|warning| format!("\nWarning: {warning}")).collect();
    Ok(Report::new(
        format!("{name} is valid. {phones}{notes}"),
        json!({
            "path": name,
            "valid": true,
            "allowedCountries": countries,
            "warnings": warnings,
            // The stack has resources for these services only if they are used.
            "namesSesSender": runtime.settings.providers.ses.from.as_ref().is_some_and(|from| !from.is_empty()),
            "clientsSecrets": clients_secrets(&runtime.settings),
            "usesAwsSms": runtime.settings.channels.uses(ProviderName::AwsSms),
        }),
    ))
}

fn clients_secrets(settings: &Settings) -> Vec<String> {
    let all = ["OTP_RSA_KEY".to_owned()].into_iter().chain(settings.client_secret_names());
    all.filter(|_| settings.has_clients()).collect()
}

/// What the functions build on top of the runtime.
pub(crate) fn start_functions(runtime: &Arc<Runtime>) -> Result<(), StartError> {
    runtime.check_access_token_key()?;
    auth::check_secrets(runtime)?;
    start_senders(runtime)
}

/// The part of that which placeholders can pass.
fn start_senders(runtime: &Arc<Runtime>) -> Result<(), StartError> {
    Worker::new(runtime, &Delivery::new(runtime)?)?;
    // Even with Telegram off: a token added later turns it on.
    hooks::telegram::phrases(&runtime.settings).map(drop)
}

pub(crate) fn countries_unset() -> StartError {
    StartError::new(
        "allowed_countries",
        "is not set, so a deployment would refuse every phone; list the countries that you serve, or write [] for e-mail only",
    )
}
