//! Two of Lambda's reads. They are signed here, because Lambda's SDK is a long build for so little.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use api::header_text;
use aws_credential_types::provider::ProvideCredentials;
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use aws_types::SdkConfig;
use reqwest::{Client, RequestBuilder, Response, redirect};
use runtime::aws::Aws;
use runtime::clock::{Clock, SystemClock};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::aws::{Fault, TIMEOUT, endpoint};
use crate::outcome::Stop;

/// A package is several megabytes.
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Lambda {
    config: SdkConfig,
    client: Client,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub struct Function {
    configuration: Configuration,
    code: Code,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Configuration {
    architectures: Vec<String>,
    environment: Variables,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Variables {
    variables: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Code {
    /// Presigned, so it is never printed.
    location: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct AccountSettings {
    account_limit: AccountLimit,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct AccountLimit {
    unreserved_concurrent_executions: u32,
}

impl Function {
    pub fn architecture(&self) -> &str {
        self.configuration.architectures.first().map_or("x86_64", String::as_str)
    }

    pub fn variable(&self, name: &str) -> Option<&str> {
        self.configuration.environment.variables.get(name).map(String::as_str)
    }
}

impl Lambda {
    pub fn new(aws: &Aws) -> Result<Self, Stop> {
        // As the SDK's clients here do: straight to the host that was named, and no further.
        let client = Client::builder().no_proxy().redirect(redirect::Policy::none());
        Ok(Self { config: aws.config("LAMBDA"), client: client.build().map_err(Stop::usage)? })
    }

    pub async fn function(&self, name: &str) -> Result<Function, Fault> {
        self.read("lambda:GetFunction", &format!("2015-03-31/functions/{name}")).await
    }

    pub async fn unreserved_concurrency(&self) -> Result<u32, Fault> {
        let settings: AccountSettings =
            self.read("lambda:GetAccountSettings", "2016-08-19/account-settings").await?;
        Ok(settings.account_limit.unreserved_concurrent_executions)
    }

    async fn read<T: DeserializeOwned>(&self, action: &'static str, path: &str) -> Result<T, Fault> {
        let fault = |code| Fault { action, code };
        let url = format!("{}/{path}", endpoint(&self.config, "lambda"));
        let request = self.signed_get(&url).await.ok_or_else(|| fault(None))?;
        let response = request.timeout(TIMEOUT).send().await.map_err(|_| fault(None))?;
        match response.status().is_success() {
            true => response.json().await.map_err(|_| fault(None)),
            false => Err(fault(Some(error_code(&response)))),
        }
    }

    /// The function's zip file, or `None` if it could not be fetched.
    pub async fn package(&self, function: &Function) -> Option<Vec<u8>> {
        let response =
            self.client.get(&function.code.location).timeout(DOWNLOAD_TIMEOUT).send().await.ok()?;
        Some(response.error_for_status().ok()?.bytes().await.ok()?.into())
    }

    async fn signed_get(&self, url: &str) -> Option<RequestBuilder> {
        let identity = self.config.credentials_provider()?.provide_credentials().await.ok()?.into();
        let parameters = SigningParams::builder()
            .identity(&identity)
            .region(self.config.region()?.as_ref())
            .name("lambda")
            .time(UNIX_EPOCH + Duration::from_millis(SystemClock.now().0.unsigned_abs()))
            .settings(SigningSettings::default())
            .build()
            .ok()?;
        let request = SignableRequest::new("GET", url, std::iter::empty(), SignableBody::Bytes(&[])).ok()?;
        let (signed, _) = sign(request, &parameters.into()).ok()?.into_parts();
        Some(
            signed.headers().fold(self.client.get(url), |request, (name, value)| request.header(name, value)),
        )
    }
}

/// AWS may put a colon and a URL after the code.
fn error_code(response: &Response) -> String {
    header_text(response.headers(), "x-amzn-errortype")
        .and_then(|kind| kind.split(':').next())
        .map_or_else(|| response.status().to_string(), str::to_owned)
}
