//! E-mail through any SMTP server, over STARTTLS or TLS with its certificate checked.

use std::time::Duration;

use async_trait::async_trait;
use engine::sender::DELIVERY_TIME;
use lettre::Address;
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS, Mechanism};
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{ClientId, Extension, MailBodyParameter, MailParameter};
use lettre::transport::smtp::{self, SUBMISSION_PORT, SUBMISSIONS_PORT};
use rules::history::{Failure, FailureKind, Retry};
use runtime::settings::{SmtpSecurity, is_loopback};
use runtime::{Runtime, StartError};
use uuid::Uuid;

use super::oauth::Oauth;
use super::{AUTO_SUBMITTED, Provider, required, sender};
use crate::message::Message;

/// No such mailbox, no such domain, bad syntax, moved away (RFC 3463), and a domain that takes no mail (RFC 7505).
/// A bare 550, or any other code, may be about the sender or the relay.
const BAD_RECIPIENT: [&str; 5] = ["5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10"];

pub struct Smtp {
    host: String,
    port: u16,
    security: SmtpSecurity,
    /// The user's name, and what proves it.
    login: Option<(String, Secret)>,
    from: Mailbox,
    time: Option<Duration>,
}

enum Secret {
    Password(String),
    Oauth(Box<Oauth>),
}

impl Smtp {
    pub fn new(runtime: &Runtime) -> Result<Self, StartError> {
        let settings = &runtime.settings.providers.smtp;
        let (host, security) = (required(settings.host.as_ref(), "smtp.host")?, settings.security);
        if security == SmtpSecurity::None && !is_loopback(&host) {
            return Err(StartError::new(
                "providers.smtp.security",
                "must be starttls or tls, unless the host is this machine",
            ));
        }
        let time = settings.timeout_seconds.map(|seconds| Duration::from_secs(seconds.into()));
        // Some time must be left for the next provider.
        if time.is_some_and(|time| time.is_zero() || time >= DELIVERY_TIME) {
            let range = format!("must be from 1 to {}", DELIVERY_TIME.as_secs() - 1);
            return Err(StartError::new("providers.smtp.timeout_seconds", range));
        }
        let login = match (&settings.username, &settings.oauth) {
            (name, Some(oauth)) => {
                let oauth = Oauth::new(oauth, runtime.environment.require("SMTP_CLIENT_SECRET")?);
                Some((required(name.as_ref(), "smtp.username")?, Secret::Oauth(oauth.into())))
            }
            (Some(name), None) => Some((
                name.clone(),
                Secret::Password(runtime.environment.require("SMTP_PASSWORD")?.to_owned()),
            )),
            (None, None) => None,
        };
        Ok(Self {
            host,
            port: settings.port.unwrap_or(if security == SmtpSecurity::Tls {
                SUBMISSIONS_PORT
            } else {
                SUBMISSION_PORT
            }),
            security,
            login,
            time,
            from: required(sender(runtime, settings.from.as_deref(), "smtp")?.as_ref(), "smtp.from")?,
        })
    }

    /// Goes as far as a send would before it names a recipient.
    pub async fn sign_in(&self) -> Result<(), Failure> {
        let mut connection = self.open(unanswered).await?;
        connection.abort().await;
        Ok(())
    }

    /// Step by step, because lettre's `send` does not say which was refused, and Gmail refuses a sender with 5.1.2.
    async fn hand_over(
        &self,
        connection: &mut AsyncSmtpConnection,
        to: Address,
        mail: &[u8],
    ) -> Result<(), Failure> {
        // All is encoded as ASCII but the addresses.
        let options = match mail.is_ascii() {
            true => Vec::new(),
            false if connection.server_info().supports_feature(Extension::SmtpUtfEight) => {
                vec![MailParameter::SmtpUtfEight, MailParameter::Body(MailBodyParameter::EightBitMime)]
            }
            false => return Err(Failure::new(FailureKind::Declined, "the server lacks SMTPUTF8")),
        };
        connection.command(Mail::new(Some(self.from.email.clone()), options)).await.map_err(declined)?;
        connection.command(Rcpt::new(to, Vec::new())).await.map_err(of_recipient)?;
        connection.command(Data).await.map_err(declined)?;
        connection.message(mail).await.map(drop).map_err(unanswered)
    }

    /// Connects and signs in.
    async fn open(&self, failure: fn(smtp::Error) -> Failure) -> Result<AsyncSmtpConnection, Failure> {
        let (name, secret, mechanisms) = match &self.login {
            None => return self.connect().await.map_err(failure),
            Some((name, Secret::Password(password))) => (name, password.clone(), DEFAULT_MECHANISMS),
            Some((name, Secret::Oauth(oauth))) => (name, oauth.token().await?, &[Mechanism::Xoauth2][..]),
        };
        let mut connection = self.connect().await.map_err(failure)?;
        let signed_in = connection.auth(mechanisms, &Credentials::new(name.clone(), secret)).await;
        if let (Err(_), Some((_, Secret::Oauth(oauth)))) = (&signed_in, &self.login) {
            oauth.forget().await;
        }
        signed_in.map(|_| connection).map_err(failure)
    }

    /// A new connection each time: a kept one would die while Lambda has the process frozen.
    async fn connect(&self) -> Result<AsyncSmtpConnection, smtp::Error> {
        let hello = ClientId::Domain(self.from.email.domain().to_owned());
        let tls_if =
            |security| (self.security == security).then(|| TlsParameters::new(self.host.clone())).transpose();
        let server = (self.host.as_str(), self.port);
        let mut connection =
            AsyncSmtpConnection::connect_tokio1(server, None, &hello, tls_if(SmtpSecurity::Tls)?, None)
                .await?;
        // This fails if the server does not offer STARTTLS, so the session cannot be downgraded.
        if let Some(tls) = tls_if(SmtpSecurity::Starttls)? {
            connection.starttls(tls, &hello).await?;
        }
        Ok(connection)
    }
}

#[async_trait]
impl Provider for Smtp {
    fn own_time(&self) -> Option<Duration> {
        self.time
    }

    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let unfit = || Failure::new(FailureKind::Declined, "the mail could not be built");
        let id = format!("{}@{}", Uuid::new_v4(), self.from.email.domain());
        let to: Address = message.target.address().parse().map_err(|_| unfit())?;
        let mail = lettre::Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, to.clone()))
            .subject(&message.subject)
            .raw_header(HeaderValue::new(
                HeaderName::new_from_ascii_str(AUTO_SUBMITTED.0),
                AUTO_SUBMITTED.1.to_owned(),
            ))
            .message_id(Some(format!("<{id}>")))
            .multipart(MultiPart::alternative_plain_html(message.text.clone(), message.html.clone()))
            .map_err(|_| unfit())?;
        let mut connection = self.open(declined).await?;
        let taken = self.hand_over(&mut connection, to, &mail.formatted()).await;
        // A slow goodbye must not hide how it went.
        let _ = tokio::time::timeout(Duration::from_millis(200), connection.quit()).await;
        taken.map(|()| id)
    }
}

/// For a step before the mail itself has left.
fn declined(error: smtp::Error) -> Failure {
    let detail = error
        .status()
        .map_or("the connection or its TLS failed".to_owned(), |status| format!("SMTP {status}"));
    let retry = match error.status() {
        Some(_) if error.is_transient() => Retry::AfterThrottle { asked_seconds: 0 },
        Some(_) => Retry::No,
        None => Retry::AfterOutage { asked_seconds: 0 },
    };
    Failure::passing(retry, detail)
}

/// For a step at which silence does not mean no.
fn unanswered(error: smtp::Error) -> Failure {
    let kind = if error.status().is_some() { FailureKind::Declined } else { FailureKind::Unanswered };
    Failure { kind, ..declined(error) }
}

fn of_recipient(error: smtp::Error) -> Failure {
    // The source is the reply's text. Only its start counts, since the rest may quote anything.
    let said = std::error::Error::source(&error).map(ToString::to_string).unwrap_or_default();
    match said.split_whitespace().next().filter(|code| error.is_permanent() && BAD_RECIPIENT.contains(code)) {
        Some(code) => Failure::new(FailureKind::BadTarget, format!("SMTP {code}")),
        None => declined(error),
    }
}
