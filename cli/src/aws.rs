//! What the commands that call AWS have in common.

use std::collections::BTreeMap;
use std::time::Duration;

use aws_sdk_secretsmanager::Client;
use aws_sdk_secretsmanager::error::{ProvideErrorMetadata, SdkError};
use aws_types::SdkConfig;
use runtime::aws::Aws;
use runtime::environment::Environment;

use crate::outcome::Stop;

pub const TIMEOUT: Duration = Duration::from_secs(10);
pub const HOW_TO_SIGN_IN: &str =
    r#"set AWS_REGION and run eval "$(aws configure export-credentials --format env)""#;
/// A function reads its secrets only when it starts.
pub const HOW_TO_RESTART: &str = "`make restart STAGE=<stage>`";

/// A call that failed. `action` is its name in IAM.
pub struct Fault {
    pub action: &'static str,
    /// AWS's error code, or `None` if it did not answer.
    pub code: Option<String>,
}

impl Fault {
    pub fn is_not_found(&self) -> bool {
        self.code.as_deref().is_some_and(|code| code.contains("NotFound"))
    }
}

impl From<Fault> for Stop {
    fn from(Fault { action, code }: Fault) -> Self {
        match code {
            Some(code) => Self::refused(format!("AWS refused {action}: {code}")),
            None => Self::unreachable(format!("AWS did not answer {action}")),
        }
    }
}

pub fn connect(environment: &Environment) -> Result<Aws, Stop> {
    Aws::new(environment).map_err(|error| Stop::usage(format!("{error}; {HOW_TO_SIGN_IN}")))
}

/// Where a service's calls go. `prefix` is the first label of its host's name.
pub fn endpoint(config: &SdkConfig, prefix: &str) -> String {
    let region = config.region().map_or("", AsRef::as_ref);
    match (config.endpoint_url(), region.split('-').next()) {
        (Some(url), _) => url.trim_end_matches('/').to_owned(),
        (None, Some("cn")) => format!("https://{prefix}.{region}.amazonaws.com.cn"),
        (None, Some("eusc")) => format!("https://{prefix}.{region}.amazonaws.eu"),
        (None, _) => format!("https://{prefix}.{region}.amazonaws.com"),
    }
}

/// Keeps only the error's code, since its message may quote the request.
pub async fn ask<T, E: ProvideErrorMetadata, R>(
    action: &'static str,
    call: impl Future<Output = Result<T, SdkError<E, R>>>,
) -> Result<T, Fault> {
    let code = match tokio::time::timeout(TIMEOUT, call).await {
        Ok(Ok(answer)) => return Ok(answer),
        Ok(Err(SdkError::ServiceError(reply))) => {
            Some(reply.err().code().unwrap_or("no reason given").to_owned())
        }
        _ => None,
    };
    Err(Fault { action, code })
}

pub fn secrets_manager(aws: &Aws) -> Client {
    Client::new(&aws.config("SECRETS_MANAGER"))
}

/// `None` if the secret is not a JSON object of strings.
pub async fn read_secret(client: &Client, id: &str) -> Result<Option<BTreeMap<String, String>>, Fault> {
    let secret = ask("secretsmanager:GetSecretValue", client.get_secret_value().secret_id(id).send()).await?;
    Ok(serde_json::from_str(secret.secret_string().unwrap_or_default()).ok())
}
