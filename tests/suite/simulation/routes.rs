//! Routing's figures in docs/routing.md. The rules alone are quick, so they are played with many seeds.

use std::collections::BTreeMap;

use countersign_tests::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rules::history::{Route, TrialEnd};
use rules::route_counts::{RouteCounts, names_of_end, names_of_send};
use rules::routing::{self, Offer};
use rules::target::Channel::{self, Sms, Telegram, Whatsapp};
use rules::time::{DAY, HOUR, MINUTE, Timestamp};

use crate::routing::{TWO_ROUTES, carrier, phone};

/// `make simulate` asks for twenty.
fn seeds() -> u64 {
    std::env::var("SIMULATION_SEEDS").map_or(1, |count| count.parse().unwrap())
}

#[derive(Clone, Copy)]
struct Carrier {
    provider: &'static str,
    channel: Channel,
    price: f64,
    /// The share of numbers that it takes. The rest cost nothing, and go to the next route at once.
    reach: f64,
    /// The share of what it takes that arrives, at a time.
    arrives: fn(u32) -> f64,
}

#[derive(Clone)]
struct Country {
    /// In the listed order.
    carriers: Vec<Carrier>,
    seconds_between_people: u32,
    lasts: u32,
    resending: f64,
    /// A pumper's requests for each person's, at a time.
    pumped: fn(u32) -> u32,
}

#[derive(Default)]
struct Outcome {
    /// Of honest people, as is all of this.
    spent: f64,
    people: Vec<Person>,
}

struct Person {
    at: u32,
    first: &'static str,
    means_to: bool,
    finished: bool,
}

const fn sms(provider: &'static str, price: f64, arrives: fn(u32) -> f64) -> Carrier {
    Carrier { provider, channel: Sms, price, reach: 1.0, arrives }
}

fn two_routes(cheap_arrives: fn(u32) -> f64, lasts: u32) -> Country {
    let carriers = vec![sms("dear", 0.05, |_| 1.0), sms("cheap", 0.02, cheap_arrives)];
    Country { carriers, seconds_between_people: 15, lasts, resending: 1.0, pumped: |_| 0 }
}

fn three_channels([text, whatsapp]: [f64; 2], [on_whatsapp, on_telegram]: [f64; 2]) -> Country {
    let carriers = vec![
        sms("dear", text, |_| 0.95),
        Carrier {
            provider: "meta",
            channel: Whatsapp,
            price: whatsapp,
            reach: on_whatsapp,
            arrives: |_| 0.97,
        },
        Carrier {
            provider: "gateway",
            channel: Telegram,
            price: 0.01,
            reach: on_telegram,
            arrives: |_| 0.93,
        },
    ];
    Country { carriers, ..two_routes(|_| 1.0, 6 * HOUR) }
}

/// Works for two hours, drops everything for two, and then works again.
fn outage(at: u32) -> f64 {
    if (2 * HOUR..4 * HOUR).contains(&at) { 0.0 } else { 1.0 }
}

fn time(seconds: u32) -> Timestamp {
    Timestamp(1_800_000_000_000).plus(seconds)
}

impl Carrier {
    fn route(&self) -> Route {
        Route { provider: self.provider.to_owned(), channel: self.channel }
    }
}

/// The worker's table, as a process sees it: counts come late, and are read once a minute.
#[derive(Default)]
struct Table {
    stored: BTreeMap<String, i64>,
    coming: Vec<(u32, [String; 2])>,
    counts: RouteCounts,
    read_at: u32,
}

impl Table {
    fn refresh(&mut self, at: u32) {
        if at >= self.read_at + MINUTE {
            for name in self.coming.extract_if(.., |(due, _)| *due <= at).flat_map(|(_, names)| names) {
                *self.stored.entry(name).or_default() += 1;
            }
            self.counts =
                RouteCounts::of(self.stored.iter().map(|(name, count)| (&**name, *count)), time(at));
            self.stored.retain(|name, _| !self.counts.has_dropped(name));
            self.read_at = at;
        }
    }
}

impl Country {
    /// By a `fixed` order, or else by learning. A resend takes another route in both.
    fn play(&self, fixed: Option<&[Route]>, seed: u64) -> Outcome {
        let (mut random, mut table, mut outcome) =
            (StdRng::seed_from_u64(seed), Table::default(), Outcome::default());
        let offers =
            Vec::from_iter(self.carriers.iter().map(|it| Offer { route: it.route(), price: Some(it.price) }));
        for slot in (0..self.lasts).step_by(self.seconds_between_people as usize) {
            let at = slot + random.random_range(0..self.seconds_between_people);
            if fixed.is_none() {
                table.refresh(at);
            }
            let order = |table: &Table, draw| {
                fixed
                    .map_or_else(|| routing::order(&offers, &table.counts, draw, time(at)), <[Route]>::to_vec)
            };
            // A pumper's numbers are on every channel, which is the worst case for the cheap ones.
            for draw in Vec::from_iter((0..(self.pumped)(at)).map(|_| random.random())) {
                let routes = order(&table, Some(draw));
                table
                    .coming
                    .push((at, names_of_send(&routing::trial(&routes).unwrap(), &routes[0], time(at))));
            }
            // Every draw is made whatever happens, so that each order meets the same people.
            let (means_to, resends) = (random.random_bool(0.8), random.random_bool(self.resending));
            let luck = Vec::from_iter(self.carriers.iter().map(|it| {
                (it, random.random_bool(it.reach), [(); 2].map(|()| random.random_bool((it.arrives)(at))))
            }));
            let taker = |routes: &[Route]| {
                let takes =
                    |route| luck.iter().find(|(it, is_in_reach, _)| *is_in_reach && it.route() == route);
                routes.iter().cloned().find_map(takes).unwrap()
            };
            let routes = order(&table, Some(random.random()));
            let ((first, _, [arrived, _]), trial) = (taker(&routes), routing::trial(&routes).unwrap());
            table.coming.push((at, names_of_send(&trial, &first.route(), time(at))));
            outcome.spent += first.price;
            let mut entered = (means_to && *arrived).then_some((first, MINUTE));
            if means_to && !arrived && resends {
                let (second, _, [_, arrived]) =
                    taker(&routing::after(&[first.route()], order(&table, None), vec![]));
                outcome.spent += second.price;
                entered = arrived.then_some((second, 2 * MINUTE));
            }
            if let Some((by, after)) = entered {
                let was_rescued = by.provider != first.provider;
                let end = TrialEnd { trial, at: time(at), first: first.route(), was_rescued };
                table.coming.push((at + after, names_of_end(&end)));
            }
            outcome.people.push(Person { at, first: first.provider, means_to, finished: entered.is_some() });
        }
        outcome
    }

    fn with_each_seed(&self, fixed: Option<&[Route]>) -> Vec<Outcome> {
        (0..seeds()).map(|seed| self.play(fixed, seed)).collect()
    }

    /// Prints a verified person's cost, and asserts that it is within a tenth of the best fixed order's.
    fn compare(&self, name: &str) -> Vec<Outcome> {
        let cost = |outcomes: &[Outcome]| {
            let finished = outcomes.iter().flat_map(|it| &it.people).filter(|it| it.finished).count();
            outcomes.iter().map(|it| it.spent).sum::<f64>() / finished as f64
        };
        let routes = Vec::from_iter(self.carriers.iter().map(Carrier::route));
        let of_order = |order: &[Route]| cost(&self.with_each_seed(Some(order)));
        let best = orders(&routes).iter().map(|order| of_order(order)).fold(f64::MAX, f64::min);
        let (outcomes, alone) = (self.with_each_seed(None), of_order(&routes[..1]));
        let learned = cost(&outcomes);
        println!(
            "| {name} | {alone:.4} | {best:.4} | {learned:.4} | {:+.0} % |",
            100.0 * (learned / best - 1.0)
        );
        assert!(learned <= 1.1 * best, "{name}");
        outcomes
    }
}

fn orders(routes: &[Route]) -> Vec<Vec<Route>> {
    let starting_with = |place: usize| {
        let rest = [&routes[..place], &routes[place + 1..]].concat();
        orders(&rest).into_iter().map(move |rest| [vec![routes[place].clone()], rest].concat())
    };
    if routes.is_empty() { vec![Vec::new()] } else { (0..routes.len()).flat_map(starting_with).collect() }
}

impl Outcome {
    fn percent(&self, among: impl Fn(&Person) -> bool, counted: impl Fn(&Person) -> bool) -> f64 {
        let people = Vec::from_iter(self.people.iter().filter(|it| among(it)));
        100.0 * people.iter().filter(|it| counted(it)).count() as f64 / people.len() as f64
    }

    /// Of first sends in these minutes.
    fn share(&self, provider: &str, from: u32, until: u32) -> f64 {
        self.percent(|it| (from..until).contains(&(it.at / MINUTE)), |it| it.first == provider)
    }

    fn finishing(&self) -> f64 {
        self.percent(|it| it.means_to, |it| it.finished)
    }
}

/// Prints a figure's mean and range over the seeds, and gives the range.
fn range(name: &str, outcomes: &[Outcome], figure: impl Fn(&Outcome) -> f64) -> (f64, f64) {
    let all = Vec::from_iter(outcomes.iter().map(figure));
    let (least, most) =
        (all.iter().copied().fold(f64::MAX, f64::min), all.iter().copied().fold(0.0, f64::max));
    println!("| {name} | {:.1} % | {least:.0} to {most:.0} % |", all.iter().sum::<f64>() / all.len() as f64);
    (least, most)
}

fn assert_follows_the_outage(name: &str, outcomes: &[Outcome]) {
    let share =
        |what, from, until| range(&format!("{name}: {what}"), outcomes, |it| it.share("cheap", from, until));
    let (works, drops, is_back) = (
        share("second hour", 60, 120),
        share("drops, after half an hour", 150, 240),
        share("third hour back", 360, 420),
    );
    let finish = range(&format!("{name}: finish"), outcomes, Outcome::finishing);
    assert!(works.0 >= 80.0 && drops.1 <= 25.0 && is_back.0 >= 80.0 && finish.0 >= 99.0, "{name}");
}

#[test]
fn a_cheap_route_leads_is_left_when_it_drops_codes_and_comes_back() {
    assert_follows_the_outage("outage", &two_routes(outage, 7 * HOUR).compare("outage"));
}

#[test]
fn a_route_that_has_never_worked_is_left() {
    let outcomes = two_routes(|_| 0.0, 4 * HOUR).compare("never works");
    assert!(range("never works", &outcomes, |it| it.share("cheap", 30, 60)).1 <= 25.0);
}

#[test]
fn a_dead_route_is_left_even_if_nobody_asks_again() {
    let outcomes = Country { resending: 0.0, ..two_routes(outage, 7 * HOUR) }.with_each_seed(None);
    let drops = range("no resends: drops", &outcomes, |it| it.share("cheap", 150, 240));
    let is_back = range("no resends: third hour back", &outcomes, |it| it.share("cheap", 360, 420));
    assert!(drops.1 <= 30.0 && is_back.0 >= 80.0);
}

#[test]
fn a_route_that_is_a_little_worse_keeps_the_lead_and_one_that_is_much_worse_loses_it() {
    two_routes(|_| 1.0, 6 * HOUR).compare("both work");
    let outcomes = two_routes(|_| 0.9, 6 * HOUR).compare("loses one in ten");
    assert!(range("loses one in ten", &outcomes, |it| it.share("cheap", 60, 360)).0 >= 80.0);
    let outcomes = two_routes(|_| 0.5, 6 * HOUR).with_each_seed(None);
    assert!(range("loses half", &outcomes, |it| it.share("cheap", 60, 360)).1 <= 25.0);
}

#[test]
fn ten_people_a_day_are_enough() {
    let quiet = |arrives| Country { seconds_between_people: DAY / 10, ..two_routes(arrives, 60 * DAY) };
    quiet(|_| 0.97).compare("ten a day");
    let outcomes = quiet(|at| if at < 30 * DAY { 1.0 } else { 0.0 }).with_each_seed(None);
    let after_two_days = |it: &Outcome| it.share("cheap", 32 * DAY / MINUTE, u32::MAX);
    assert!(range("ten a day: drops, after two days", &outcomes, after_two_days).1 <= 25.0);
    assert!(range("ten a day: finish", &outcomes, Outcome::finishing).0 >= 99.0);
}

#[test]
fn each_country_finds_its_own_order_of_three_channels() {
    three_channels([0.04, 0.035], [0.75, 0.15]).compare("country A");
    three_channels([0.03, 0.002], [0.9, 0.3]).compare("country B");
    three_channels([0.2, 0.06], [0.3, 0.9]).compare("country C");
}

#[test]
fn a_pumper_does_not_steer_people_to_a_dear_route() {
    let bursts = |at: u32| if at / (20 * MINUTE) % 3 == 2 { 20 } else { 0 };
    for (name, pumped) in [("pumped throughout", (|_| 5) as fn(u32) -> u32), ("pumped in bursts", bursts)] {
        let outcomes = Country { pumped, ..two_routes(|_| 0.97, 4 * HOUR) }.compare(name);
        assert!(range(name, &outcomes, |it| it.share("cheap", 0, 240)).0 >= 90.0);
    }
    let quiet =
        Country { seconds_between_people: DAY / 10, pumped: |_| 30, ..two_routes(|_| 0.97, 20 * DAY) };
    quiet.compare("pumped, ten a day");
    Country { pumped: |_| 5, lasts: 3 * HOUR, ..three_channels([0.04, 0.035], [0.75, 0.15]) }
        .compare("pumped, country A");
}

#[tokio::test]
#[ignore = "takes minutes"]
async fn the_whole_service_follows_an_outage_of_routes() {
    let (app, mut random) = (TestApp::with(TWO_ROUTES).await, StdRng::seed_from_u64(1));
    let mut outcome = Outcome::default();
    for (n, at) in (0..7 * HOUR).step_by(15).enumerate() {
        let (phone, means_to) = (phone(n), random.random_bool(0.8));
        let mut sent = app.send(&phone, "signup").await;
        let is_cheap = async || carrier(&app, &phone).await == "sns";
        let first = if is_cheap().await { "cheap" } else { "dear" };
        if means_to && first == "cheap" && outage(at) == 0.0 {
            sent = app.send(&phone, "signup").await;
        }
        let finished = means_to && (!is_cheap().await || outage(at) > 0.0);
        if finished {
            app.guess(&sent.id, &sent.code).await.ok();
        }
        outcome.people.push(Person { at, first, means_to, finished });
        app.advance(15).await;
        app.aws.take_calls();
    }
    assert_follows_the_outage("the whole service", &[outcome]);
}
