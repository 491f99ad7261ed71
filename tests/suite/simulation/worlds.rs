//! What the traffic is played against: the guard's rules alone, which is quick, or the whole service.

use std::collections::BTreeMap;

use countersign_tests::*;
use rules::adaptive::{Anomaly, Counts, Evidence, Place};
use rules::time::Timestamp;
use serde_json::Value;

use super::traffic::Ask;

#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    Sent,
    Puzzle,
    Refused,
}

pub trait World {
    async fn request(&mut self, ask: &Ask, solved_puzzle: bool) -> Answer;
    async fn verify(&mut self, ask: &Ask, at: u32);
}

#[derive(Default)]
pub struct Rules {
    pub has_turnstile: bool,
    pub counts: BTreeMap<Place, Counts>,
    /// Each number's latest send.
    pub sent: BTreeMap<String, Vec<Place>>,
}

fn time(seconds: u32) -> Timestamp {
    Timestamp(1_800_000_000_000).plus(seconds)
}

impl Rules {
    fn add(&mut self, place: &Place, buckets: Vec<String>) {
        let counts = &mut self.counts.entry(place.clone()).or_default().0;
        buckets.into_iter().for_each(|bucket| *counts.entry(bucket).or_default() += 1);
    }
}

impl World for Rules {
    async fn request(&mut self, ask: &Ask, solved_puzzle: bool) -> Answer {
        let (now, mut places) = (
            time(ask.at),
            vec![
                Place::Country(ask.country.into()),
                Place::network_of(ask.ip.parse().unwrap()),
                Place::NewCountries,
            ],
        );
        let [country, network, new_countries] = [0, 1, 2].map(|n| {
            let counts = self.counts.entry(places[n].clone()).or_default();
            let lapsed: Vec<String> = counts.lapsed(now).map(str::to_owned).collect();
            counts.0.retain(|name, _| !lapsed.contains(name));
            counts.clone()
        });
        let evidence = Evidence { country, network, new_countries, solved_puzzle, ..Evidence::default() };
        match evidence.anomaly(now).filter(|_| !ask.is_returning) {
            Some(doubt) if self.has_turnstile && !solved_puzzle => {
                self.add(
                    &places[0],
                    Vec::from_iter((doubt == Anomaly::Surge).then(|| Place::bucket_of_puzzle(now))),
                );
                return Answer::Puzzle;
            }
            None | Some(Anomaly::Surge) => {}
            Some(_) => return Answer::Refused,
        }
        places.truncate(if evidence.is_among_new_countries(now) && !ask.is_returning { 3 } else { 2 });
        places.iter().for_each(|place| self.add(place, place.buckets_of_send(now, solved_puzzle)));
        self.sent.insert(ask.phone.clone(), places);
        Answer::Sent
    }

    async fn verify(&mut self, ask: &Ask, _: u32) {
        for place in self.sent[&ask.phone].clone() {
            self.add(&place, place.buckets_of_verification(time(ask.at)));
        }
    }
}

pub struct Service {
    app: TestApp,
    now: u32,
    device_tokens: BTreeMap<String, Value>,
    _carriers: Carriers,
}

impl Service {
    pub async fn start(has_turnstile: bool) -> Self {
        let carriers = Carriers::start().await;
        // The numbers are drawn from few ranges, whose own rule would take the credit. Browsers come through a proxy.
        let settings = format!(
            "guard = {{ adaptive = \"block\", prefix.enabled = false }}\nproxy.client_ip_header = \"x-viewer\"
            turnstile = {{ enabled = {has_turnstile}, when = \"suspicious\", base_url = \"CARRIERS\" }}"
        );
        Self {
            app: carriers.setup(&settings).start().await,
            now: 0,
            device_tokens: BTreeMap::new(),
            _carriers: carriers,
        }
    }

    async fn call(&mut self, at: u32, path: &str, ask: &Ask, field: &str, value: Value) -> Reply {
        self.app.advance(at - std::mem::replace(&mut self.now, at)).await;
        self.app.work().await;
        self.app.aws.take_calls();
        let token = self.device_tokens.get(&ask.phone).filter(|_| ask.is_returning).cloned();
        let body = with(with(about(&ask.phone, "signup"), "deviceToken", token), field, value);
        let call = self.app.post(&format!("/functions/v1/{path}"), body).header("x-viewer", &ask.ip);
        call.header("x-proxy-key", &self.app.variables["OTP_PROXY_KEY"]).await
    }
}

impl World for Service {
    async fn request(&mut self, ask: &Ask, solved_puzzle: bool) -> Answer {
        let reply = self
            .call(ask.at, "otp-request", ask, "turnstileToken", solved_puzzle.then_some("human").into())
            .await;
        match reply.outcome() {
            "ok" => Answer::Sent,
            "OTP_CAPTCHA_REQUIRED" => Answer::Puzzle,
            "OTP_DESTINATION_BLOCKED" | "OTP_RATE_LIMIT" => Answer::Refused,
            other => panic!("{other} for {}", ask.phone),
        }
    }

    async fn verify(&mut self, ask: &Ask, at: u32) {
        let code = self.app.code(&ask.phone).await;
        let verified = self.call(at, "otp-verify", ask, "code", code.into()).await;
        self.device_tokens.insert(ask.phone.clone(), verified.body["deviceToken"].clone());
        self.app.work().await;
    }
}
