//! A dev server for one test, with a clock that stands still.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};

use countersign::dev::{DevServer, Options};
use reqwest::Method;
use rules::time::Timestamp;
use runtime::StartError;
use runtime::aws::Aws;
use runtime::clock::{Clock, SystemClock};
use runtime::environment::Environment;
use serde_json::{Value, json};

use crate::{AwsProxy, Call, client, text};

pub const PHONE: &str = "+447400123456";
pub const OTHER_PHONE: &str = "+447400123457";
pub const EMAIL: &str = "ana@example.com";
/// Settings for a test that is about something else.
pub const NO_LIMITS: &str = "[limits]\nper_target = []\nper_ip = []\n";
/// For a test that sends one target code after code.
pub const NO_WAITING: &str = "limits = { per_target = [], per_ip = [], per_inbox = [] }
contexts.login.cooldown_seconds = 0
contexts.signup.cooldown_seconds = 0";

#[derive(Default)]
pub struct Setup {
    settings: String,
    environment: Environment,
    data: Option<PathBuf>,
    at: Option<Timestamp>,
    lacks_worker: bool,
    language: Option<&'static str>,
}

pub struct TestApp {
    pub url: String,
    pub aws: AwsProxy,
    pub started_at: Timestamp,
    /// From `/dev/env`.
    pub variables: BTreeMap<String, String>,
    elapsed: AtomicU32,
    language: Option<&'static str>,
    lacks_worker: bool,
    client: reqwest::Client,
    server: DevServer,
    _folder: tempfile::TempDir,
}

impl Setup {
    pub fn new(settings: &str) -> Self {
        Self { settings: settings.to_owned(), ..Self::default() }
    }

    pub fn variable(mut self, name: &str, value: &str) -> Self {
        self.environment.set(name, value);
        self
    }

    /// For a test of the store's own time limits. Every other test runs without them.
    pub fn with_timeouts(self) -> Self {
        self.variable("OTP_STORE_TIMEOUTS", "on")
    }

    pub fn data(self, folder: &Path) -> Self {
        Self { data: Some(folder.to_owned()), ..self }
    }

    pub fn at(self, time: Timestamp) -> Self {
        Self { at: Some(time), ..self }
    }

    /// The `Accept-Language` of every call.
    pub fn language(self, language: &'static str) -> Self {
        Self { language: Some(language), ..self }
    }

    /// Halves the cost of a long test that needs no notice, webhook or queued code.
    pub fn without_worker(self) -> Self {
        Self { lacks_worker: true, ..self }
    }

    pub async fn start(self) -> TestApp {
        self.try_start().await.unwrap_or_else(|error| panic!("{error}"))
    }

    /// Asserts that start-up stops, and gives the reason.
    pub async fn refusal(self) -> String {
        let settings = self.settings.clone();
        self.try_start().await.err().unwrap_or_else(|| panic!("started with {settings}")).to_string()
    }

    async fn try_start(mut self) -> Result<TestApp, StartError> {
        crate::capture_logs();
        let (folder, aws) = (tempfile::tempdir().unwrap(), AwsProxy::start().await);
        let config = folder.path().join("countersign.toml");
        std::fs::write(&config, &self.settings).unwrap();
        for service in ["DYNAMODB", "SNS", "SESV2", "PINPOINT_SMS_VOICE_V2"] {
            self.environment.set_if_absent(&format!("AWS_ENDPOINT_URL_{service}"), &aws.server.url);
        }
        self.environment.set_if_absent("OTP_STORE_TIMEOUTS", "off");
        // Near the real time, so that other JWT libraries and the Lambda binaries agree with it.
        let started_at = self.at.unwrap_or(Timestamp(SystemClock.now().epoch_seconds() * 1000));
        let (config, frozen_at) = (Some(config), Some(started_at));
        let options = Options {
            port: 0,
            config,
            data: self.data,
            environment: self.environment,
            frozen_at,
            print: false,
            run_worker: false,
        };
        let server = DevServer::start(options).await?;
        aws.forward_to(&server.url);
        let (url, client) = (server.url.clone(), client());
        let variables =
            serde_json::from_value(Call(client.get(format!("{url}/dev/env"))).await.ok()).unwrap();
        Ok(TestApp {
            url,
            aws,
            started_at,
            variables,
            elapsed: AtomicU32::new(0),
            lacks_worker: self.lacks_worker,
            language: self.language,
            client,
            server,
            _folder: folder,
        })
    }
}

/// A body that names `target` in the field that suits it.
pub fn about(target: &str, context: &str) -> Value {
    json!({if target.contains('@') { "email" } else { "phone" }: target, "context": context})
}

pub fn with(mut body: Value, field: &str, value: impl Into<Value>) -> Value {
    body[field] = value.into();
    body
}

/// Another code of the same length.
pub fn wrong(code: &str) -> String {
    format!("{}{}", if code.starts_with('1') { '2' } else { '1' }, &code[1..])
}

/// The code in a message.
pub fn code_in(message: &str) -> String {
    let is_code =
        |word: &&str| word.len() >= 4 && word.bytes().all(|c| c.is_ascii_digit() || c.is_ascii_uppercase());
    message
        .split(|c: char| !c.is_ascii_alphanumeric())
        .find(is_code)
        .unwrap_or_else(|| panic!("no code in {message}"))
        .to_owned()
}

/// A challenge, and the code that was delivered for it.
#[derive(Clone, Debug)]
pub struct Delivered {
    pub id: String,
    pub code: String,
}

impl TestApp {
    pub async fn start() -> Self {
        Self::with("").await
    }

    pub async fn with(settings: &str) -> Self {
        Setup::new(settings).start().await
    }

    pub fn call(&self, method: &str, path: &str) -> Call {
        let method = Method::from_bytes(method.as_bytes()).unwrap();
        let call = Call(self.client.request(method, format!("{}{path}", self.url)));
        self.language.into_iter().fold(call, |call, language| call.header("accept-language", language))
    }

    pub fn json(&self, method: &str, path: &str, body: Value) -> Call {
        Call(self.call(method, path).0.json(&body))
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        self.json("POST", path, body)
    }

    pub fn request(&self, body: Value) -> Call {
        self.post("/functions/v1/otp-request", body)
    }

    pub fn verify(&self, body: Value) -> Call {
        self.post("/functions/v1/otp-verify", body)
    }

    pub fn guess(&self, id: &str, code: &str) -> Call {
        self.verify(json!({"challengeId": id, "code": code}))
    }

    /// As the app's backend, for a person at `ip`.
    pub fn from_ip(&self, ip: &str, call: Call) -> Call {
        call.header("x-api-key", &self.variables["OTP_API_KEY"]).header("x-client-ip", ip)
    }

    pub async fn send(&self, target: &str, context: &str) -> Delivered {
        self.send_with(about(target, context)).await
    }

    pub async fn send_with(&self, body: Value) -> Delivered {
        let target = body["phone"].as_str().or(body["email"].as_str()).unwrap().to_owned();
        let reply = self.request(body).await.ok();
        Delivered { id: text(&reply["challengeId"]).to_owned(), code: self.code(&target).await }
    }

    /// Asks for a code, and gives a wrong one.
    pub async fn miss(&self, target: &str, context: &str) -> crate::Reply {
        let sent = self.send(target, context).await;
        self.guess(&sent.id, &wrong(&sent.code)).await
    }

    pub fn as_admin(&self, path: &str, body: Value) -> Call {
        self.post(&format!("/admin/{path}"), body).bearer(&self.variables["OTP_ADMIN_KEY"])
    }

    /// `path` follows `/api/v1/users`.
    pub fn as_backend(&self, method: &str, path: &str, body: Value) -> Call {
        self.json(method, &format!("/api/v1/users{path}"), body).bearer(&self.variables["OTP_USERS_KEY"])
    }

    pub async fn messages(&self, to: &str) -> Vec<Value> {
        self.work().await;
        serde_json::from_value(Call(self.call("GET", "/dev/messages").0.query(&[("to", to)])).await.ok())
            .unwrap()
    }

    /// Runs the worker until it is idle. It does not run by itself, so that a test decides when.
    pub async fn work(&self) {
        if !self.lacks_worker {
            self.server.catch_up().await;
        }
    }

    pub async fn last_text(&self, to: &str) -> String {
        text(&self.messages(to).await.last().expect("no message came")["text"]).to_owned()
    }

    pub async fn code(&self, to: &str) -> String {
        code_in(&self.last_text(to).await)
    }

    pub async fn advance(&self, seconds: u32) {
        self.post("/dev/clock", json!({"advanceSeconds": seconds})).await.ok();
        self.elapsed.fetch_add(seconds, Ordering::Relaxed);
    }

    /// The seconds by which `advance` has moved the clock.
    pub fn elapsed(&self) -> i64 {
        self.elapsed.load(Ordering::Relaxed).into()
    }

    /// Goes round the proxy.
    pub fn dynamodb(&self) -> aws_sdk_dynamodb::Client {
        let mut environment = Environment::default();
        for (name, value) in self.variables.iter().filter(|(name, _)| !name.starts_with("AWS_ENDPOINT_URL_"))
        {
            environment.set(name, value);
        }
        aws_sdk_dynamodb::Client::new(&Aws::new(&environment).unwrap().config("DYNAMODB"))
    }

    /// Every item whose partition or sort key starts with `prefix`.
    pub async fn items(&self, prefix: &str) -> Vec<Value> {
        let scan =
            self.dynamodb().scan().table_name(&self.variables["OTP_TABLE"]).into_paginator().items().send();
        let items: Vec<Value> = serde_dynamo::from_items(scan.try_collect().await.unwrap()).unwrap();
        items
            .into_iter()
            .filter(|item| ["pk", "sk"].iter().any(|key| text(&item[key]).starts_with(prefix)))
            .collect()
    }

    /// The results of the recorded `request`s or `attempt`s, sorted.
    pub async fn results(&self, kind: &str) -> Vec<String> {
        let events = self.items("EVENT#").await;
        let mut results: Vec<String> = events
            .iter()
            .filter(|event| event["kind"] == kind)
            .map(|event| text(&event["result"]).to_owned())
            .collect();
        let taken = self.items("DISPATCH#").await.into_iter().filter(|it| it.get(kind).is_some());
        results.extend(taken.map(|_| "sent".to_owned()));
        results.sort();
        results
    }
}

/// A JWT's claims, unchecked.
pub fn claims(token: &Value) -> Value {
    use base64::prelude::*;
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(text(token).split('.').nth(1).unwrap()).unwrap())
        .unwrap()
}

impl TestApp {
    /// Stores `count` copies of `item`, each as `change` leaves it, without the functions.
    pub async fn copy(&self, item: &Value, count: usize, change: impl Fn(usize, &mut Value)) {
        use aws_sdk_dynamodb::types::{PutRequest, WriteRequest};
        let request = |n: &usize| {
            let mut item = item.clone();
            change(*n, &mut item);
            let put = PutRequest::builder().set_item(Some(serde_dynamo::to_item(item).unwrap())).build();
            WriteRequest::builder().put_request(put.unwrap()).build()
        };
        let client = self.dynamodb();
        for some in Vec::from_iter(0..count).chunks(25) {
            let requests = some.iter().map(request).collect();
            client
                .batch_write_item()
                .request_items(&self.variables["OTP_TABLE"], requests)
                .send()
                .await
                .unwrap();
        }
    }
}
