//! Configuration for the AWS SDK's clients.
//!
//! Lambda puts the region and the credentials in the environment. Reading only those keeps the SDK's
//! search through profile files and the instance metadata service out of a cold start, and out of tests.

use std::collections::BTreeMap;
use std::time::Duration;

use aws_credential_types::Credentials;
use aws_credential_types::provider::SharedCredentialsProvider;
use aws_sdk_secretsmanager::config::{BehaviorVersion, IdentityCache, Region, StalledStreamProtectionConfig};
use aws_smithy_runtime_api::client::http::SharedHttpClient;
use aws_smithy_types::error::display::DisplayErrorContext;
use aws_smithy_types::retry::RetryConfig;
use aws_smithy_types::timeout::TimeoutConfig;
use aws_types::SdkConfig;
use aws_types::origin::Origin;
use futures_util::future::try_join_all;

use crate::StartError;
use crate::aws_http::{Dialler, IDLE_BEFORE_A_REPEATABLE_CALL, IDLE_BEFORE_A_SEND};
use crate::environment::Environment;

/// Names the Secrets Manager secrets, separated by commas. Each is a JSON object of variables.
const SECRET_IDS: &str = "OTP_SECRET_IDS";

pub struct Aws {
    environment: Environment,
    base: SdkConfig,
    dialler: Dialler,
    /// One pool for all of the process's use cases.
    kept: SharedHttpClient,
}

impl Aws {
    pub fn new(environment: &Environment) -> Result<Self, StartError> {
        let region =
            environment.get("AWS_DEFAULT_REGION").filter(|_| environment.get("AWS_REGION").is_none());
        let region = region.map_or_else(|| environment.require("AWS_REGION"), Ok)?;
        let credentials = Credentials::new(
            environment.require("AWS_ACCESS_KEY_ID")?,
            environment.require("AWS_SECRET_ACCESS_KEY")?,
            environment.get("AWS_SESSION_TOKEN").map(str::to_owned),
            None,
            "environment",
        );
        let dialler = Dialler::new();
        let base = SdkConfig::builder()
            .behavior_version(BehaviorVersion::latest())
            .region(Region::new(region.to_owned()))
            .credentials_provider(SharedCredentialsProvider::new(credentials))
            .identity_cache(IdentityCache::no_cache())
            .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
            // Each caller retries and times out for itself: only it knows whether a repeat is safe.
            .retry_config(RetryConfig::disabled())
            .timeout_config(TimeoutConfig::disabled())
            .build();
        Ok(Self {
            environment: environment.clone(),
            base,
            kept: dialler.client(IDLE_BEFORE_A_REPEATABLE_CALL),
            dialler,
        })
    }

    /// `service` is spelled as in `AWS_ENDPOINT_URL_<SERVICE>`.
    pub fn config(&self, service: &str) -> SdkConfig {
        let own = self.environment.get(&format!("AWS_ENDPOINT_URL_{service}"));
        let mut config = self.base.to_builder();
        config.set_endpoint_url(own.or(self.environment.get("AWS_ENDPOINT_URL")).map(str::to_owned));
        // Unless it is told that someone chose the retry settings, DynamoDB's client puts its own back.
        config.insert_origin("retry_config", Origin::shared_config());
        // Only the store's calls can be repeated when a kept connection turns out to be dead.
        let client = match service {
            "DYNAMODB" => self.kept.clone(),
            _ => self.dialler.client(IDLE_BEFORE_A_SEND),
        };
        config.http_client(client).build()
    }

    /// Begins a handshake that a call to DynamoDB or SNS would wait for. Where the SDK chooses another host, as in
    /// China, the connection goes unused.
    pub fn dial_early(&self, service: &str) {
        let (config, host) = (self.config(service), service.to_ascii_lowercase());
        let regional = config.region().map(|region| format!("https://{host}.{region}.amazonaws.com"));
        if let Some(uri) = config.endpoint_url().or(regional.as_deref()).and_then(|url| url.parse().ok()) {
            self.dialler.dial_early(uri);
        }
    }

    /// Adds the secrets that `OTP_SECRET_IDS` names. A variable that is already set wins.
    pub async fn load_secrets(&self, environment: &mut Environment) -> Result<(), StartError> {
        let Some(ids) = self.environment.get(SECRET_IDS) else { return Ok(()) };
        let config = aws_sdk_secretsmanager::config::Builder::from(&self.config("SECRETS_MANAGER"))
            .retry_config(RetryConfig::standard().with_initial_backoff(Duration::from_millis(50)))
            .timeout_config(
                TimeoutConfig::builder().operation_attempt_timeout(Duration::from_secs(2)).build(),
            );
        let client = aws_sdk_secretsmanager::Client::from_conf(config.build());
        let secrets = try_join_all(ids.split(',').map(|id| fetch_secret(&client, id.trim()))).await?;
        for (name, value) in secrets.into_iter().flatten() {
            environment.set_if_absent(&name, value);
        }
        Ok(())
    }
}

async fn fetch_secret(
    client: &aws_sdk_secretsmanager::Client,
    id: &str,
) -> Result<BTreeMap<String, String>, StartError> {
    let secret = client.get_secret_value().secret_id(id).send().await.map_err(|error| {
        let error = error.into_service_error();
        StartError::new(SECRET_IDS, format!("cannot read {id}: {}", DisplayErrorContext(error)))
    })?;
    // The parser's own message could quote the secret.
    serde_json::from_str(secret.secret_string().unwrap_or_default())
        .map_err(|_| StartError::new(SECRET_IDS, format!("{id} must be a JSON object of strings")))
}
