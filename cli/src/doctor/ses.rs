//! SES: whether the region has it, the sandbox, the sender's identity and DKIM.

use aws_sdk_sesv2::Client;
use aws_sdk_sesv2::operation::get_email_identity::GetEmailIdentityOutput as Identity;
use aws_sdk_sesv2::types::DkimStatus;
use aws_types::SdkConfig;
use runtime::Runtime;
use runtime::settings::ProviderName;
use tokio::net::TcpStream;
use url::Url;

use super::finding::{Check, Finding};
use crate::aws::{Fault, TIMEOUT, ask, endpoint};

/// `aws_answers` is whether another service in the region has replied.
pub async fn examine(runtime: &Runtime, aws_answers: bool) -> Vec<Finding> {
    if !runtime.settings.channels.uses(ProviderName::Ses) {
        return Vec::new();
    }
    let check = Check("ses.identity");
    let fix = "Set the stack's EmailFrom, and pass the same with --email-from.";
    let sender = match delivery::ses_sender(runtime) {
        Ok(Some(sender)) => sender,
        Ok(None) => {
            let fix = format!("{fix} To do without mail, set channels.email = [].");
            return vec![check.warning("No sender is named, so SES sends nothing.", fix)];
        }
        Err(error) => return vec![check.problem(error, fix)],
    };
    let domain = sender.rsplit('@').next().unwrap_or_default();
    let config = runtime.aws.config("SESV2");
    let client = Client::new(&config);
    let account = account(&client).await;
    if aws_answers
        && account.had_no_reply()
        && let Some(absence) = absence(&config).await
    {
        return vec![absence];
    }
    let mut findings = vec![account];
    match verified_identities(&client, &sender, domain).await {
        Ok(identities) if identities.is_empty() => findings.push(check.problem(
            format!("Neither {sender} nor its domain is verified in this region, so SES refuses every mail."),
            format!("Run `aws sesv2 create-email-identity --email-identity {domain}`, and publish its three DKIM records in DNS."),
        )),
        Ok(identities) => findings.extend([check.ok(format!("{sender} is verified.")), dkim(&identities, domain)]),
        Err(fault) => findings.push(check.failed(fault)),
    }
    findings
}

/// Where AWS has no SES, there is no host to connect to. A time-out or a dropped connection is the network's
/// doing. A list of regions would go stale as AWS adds them.
async fn absence(config: &SdkConfig) -> Option<Finding> {
    let url = Url::parse(&endpoint(config, "email")).ok()?;
    let (host, region) = (url.host_str()?, config.region()?);
    let connecting = TcpStream::connect(format!("{host}:{}", url.port_or_known_default()?));
    tokio::time::timeout(TIMEOUT, connecting).await.ok()?.err()?;
    Some(Check("ses.region").problem(
        format!("{region} seems to have no SES: DynamoDB answers there, but nothing is at {host}."),
        "Deploy with no EmailFrom, and set channels.email to [\"smtp\"], or to [] for no mail. Or deploy in a region that has SES. \
         If AWS lists SES in this one, check your DNS and firewall.",
    ))
}

async fn account(client: &Client) -> Finding {
    let check = Check("ses.sandbox");
    match ask("ses:GetAccount", client.get_account().send()).await {
        Err(fault) => check.failed(fault),
        Ok(account) if !account.sending_enabled => check.problem(
            "Sending is paused for this account.",
            "See the reason on SES's account dashboard, and answer AWS's support case.",
        ),
        Ok(account) if !account.production_access_enabled => check.problem(
            "SES is in its sandbox: only verified recipients get mail.",
            "Request production access on SES's account dashboard, in this region.",
        ),
        Ok(_) => check.ok("SES has production access."),
    }
}

/// The address may be verified itself, or by its domain or one above that.
async fn verified_identities(client: &Client, sender: &str, domain: &str) -> Result<Vec<Identity>, Fault> {
    let domains = std::iter::successors(Some(domain), |name| Some(name.split_once('.')?.1));
    let mut verified = Vec::new();
    for name in std::iter::once(sender).chain(domains.filter(|name| name.contains('.'))) {
        match ask("ses:GetEmailIdentity", client.get_email_identity().email_identity(name).send()).await {
            Ok(identity) if identity.verified_for_sending_status => verified.push(identity),
            Err(fault) if !fault.is_not_found() => return Err(fault),
            _ => {}
        }
    }
    Ok(verified)
}

fn dkim(identities: &[Identity], domain: &str) -> Finding {
    let check = Check("ses.dkim");
    let mut settings = identities.iter().filter_map(Identity::dkim_attributes);
    match settings.any(|dkim| dkim.signing_enabled && dkim.status == Some(DkimStatus::Success)) {
        true => check.ok("Mail is signed with DKIM."),
        false => check.warning(
            format!("Mail is not signed for {domain}, so it may be taken for spam."),
            format!("Turn on Easy DKIM for {domain} in SES, and publish its three CNAME records in DNS."),
        ),
    }
}
