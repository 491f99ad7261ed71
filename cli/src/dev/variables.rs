//! The dev server's environment: loopback endpoints, dummy credentials and generated secrets.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::path::Path;

use rules::rsa_key::RsaKey;
use runtime::environment::Environment;
use runtime::settings::Settings;
use runtime::{StartError, random};

const GENERATED: [&str; 11] = [
    "OTP_SECRET",
    "OTP_TOTP_KEY",
    "OTP_PROXY_KEY",
    "OTP_API_KEY",
    "OTP_ADMIN_KEY",
    "OTP_USERS_KEY",
    "OTP_VOICE_KEY",
    "OTP_TWILIO_COMPAT_KEY",
    "TELEGRAM_WEBHOOK_SECRET",
    "TELEGRAM_BOT_TOKEN",
    "TELEGRAM_GATEWAY_TOKEN",
];

/// The variables that `dev` takes from the shell. None is AWS's, so it cannot reach a real account.
pub fn inheritable(shell: &Environment) -> Environment {
    const PREFIXES: [&str; 8] =
        ["OTP_", "TWILIO_", "WHATSAPP_", "SMTP_", "SUPABASE_HOOK_", "TELEGRAM_", "TURNSTILE_", "SSL_CERT_"];
    const OF_A_DEPLOYMENT: [&str; 3] = ["OTP_SECRET_IDS", "OTP_TABLE", "OTP_CONFIG"];
    let mut environment = Environment::default();
    for (name, value) in shell.variables() {
        if PREFIXES.iter().any(|prefix| name.starts_with(prefix)) && !OF_A_DEPLOYMENT.contains(&name.as_str())
        {
            environment.set(name, value);
        }
    }
    environment
}

pub fn complete(
    mut environment: Environment,
    url: &str,
    config: Option<&Path>,
    data: Option<&Path>,
) -> Result<Environment, StartError> {
    let fixed = [
        ("AWS_ENDPOINT_URL", url),
        ("AWS_REGION", "us-east-1"),
        ("AWS_DEFAULT_REGION", "us-east-1"),
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy"),
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("OTP_ENV", "development"),
        ("OTP_TABLE", "countersign"),
        ("OTP_PUBLIC_URL", url),
        ("OTP_TELEGRAM_URL", &format!("{url}/dev/telegram")),
        ("OTP_TELEGRAM_GATEWAY_URL", &format!("{url}/dev/telegram-gateway")),
        ("OTP_TELEGRAM_BOT", "countersign_dev_bot"),
        ("OTP_EMAIL_FROM", "codes@countersign.example"),
        ("OTP_SES_TOPIC", "arn:aws:sns:us-east-1:123456789012:ses-events"),
        ("OTP_SMS_TOPIC", "arn:aws:sns:us-east-1:123456789012:sms-events"),
    ];
    for (name, value) in fixed {
        environment.set_if_absent(name, value);
    }
    if let Some(config) = config {
        let path = std::path::absolute(config).map_err(|error| StartError::new("--config", error))?;
        environment.set("OTP_CONFIG", path.display().to_string());
    }
    let settings = Settings::load(&environment)?;
    let names = GENERATED.map(str::to_owned).into_iter().chain(settings.client_secret_names());
    // Letters and digits only, since Twilio's Go package refuses any other password.
    let mut fresh = BTreeMap::from_iter(names.map(|name| (name, random::code("0123456789abcdef", 64))));
    // 44 letters are Base64 for 33 bytes.
    let signing_key = || random::code("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz", 44);
    fresh.insert("OTP_WEBHOOK_SECRET".to_owned(), format!("whsec_{}", signing_key()));
    fresh.insert("SUPABASE_HOOK_SECRET".to_owned(), format!("v1,whsec_{}", signing_key()));
    let secrets = match data {
        Some(data) => {
            kept_secrets(data, fresh).map_err(|error| StartError::new(data.display().to_string(), error))?
        }
        None => fresh,
    };
    for (name, value) in secrets {
        environment.set_if_absent(&name, value);
    }
    if environment.get("OTP_RSA_KEY").is_none() {
        let is_wanted = settings.wants_rs256() || settings.has_clients();
        let key = rsa_key(data, is_wanted).map_err(|error| StartError::new("--data", error))?;
        key.into_iter().for_each(|key| environment.set("OTP_RSA_KEY", key));
    }
    Ok(environment)
}

/// A key is made only for RS256, as that takes a while. A kept one is always read, so that its tokens still pass.
fn rsa_key(data: Option<&Path>, is_wanted: bool) -> std::io::Result<Option<String>> {
    let Some(path) = data.map(|data| data.join("rsa-key")) else {
        return Ok(is_wanted.then(RsaKey::generate));
    };
    if is_wanted && !path.exists() {
        let key = RsaKey::generate();
        create_private(&path)?.write_all(key.as_bytes())?;
    }
    path.exists().then(|| std::fs::read_to_string(path)).transpose()
}

fn create_private(path: &Path) -> std::io::Result<std::fs::File> {
    let mut options = std::fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}

fn kept_secrets(data: &Path, fresh: BTreeMap<String, String>) -> std::io::Result<BTreeMap<String, String>> {
    let path = data.join("secrets.json");
    std::fs::create_dir_all(data)?;
    match create_private(&path) {
        Ok(mut file) => file.write_all(&serde_json::to_vec_pretty(&fresh)?).map(|()| fresh),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let kept: BTreeMap<String, String> =
                serde_json::from_slice(&std::fs::read(&path)?).map_err(|_| {
                    std::io::Error::other("secrets.json is damaged; delete it to have new secrets made")
                })?;
            // The file lacks the secret of a client that has been added since.
            let (count, all) = (kept.len(), BTreeMap::from_iter(fresh.into_iter().chain(kept)));
            if all.len() > count {
                let draft = data.join("secrets.json.new");
                drop(std::fs::remove_file(&draft));
                create_private(&draft)?.write_all(&serde_json::to_vec_pretty(&all)?)?;
                std::fs::rename(draft, path)?;
            }
            Ok(all)
        }
        Err(error) => Err(error),
    }
}
