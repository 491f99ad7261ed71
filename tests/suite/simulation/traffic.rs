//! Seeded traffic: who asks for a code, when, and whether they give it back.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

pub const HOUR: u32 = 3600;
pub const DAY: u32 = 24 * HOUR;

/// A country, and the start of its mobile numbers, to which six digits are added.
pub type Country = (&'static str, &'static str);

pub const HOME: Country = ("GB", "+447400");
const NEIGHBOURS: [Country; 2] = [("IE", "+353851"), ("FR", "+33612")];
pub const FOREIGN: [Country; 20] = [
    ("ID", "+62812"),
    ("NG", "+2348031"),
    ("PK", "+923012"),
    ("BD", "+8801812"),
    ("EG", "+201001"),
    ("VN", "+84912"),
    ("PH", "+639051"),
    ("KE", "+254712"),
    ("GH", "+233231"),
    ("UZ", "+998912"),
    ("LK", "+94712"),
    ("MA", "+212650"),
    ("DZ", "+213551"),
    ("IQ", "+9647912"),
    ("UA", "+380501"),
    ("TH", "+66812"),
    ("MY", "+60123"),
    ("PE", "+51912"),
    ("CO", "+573211"),
    ("ZA", "+27711"),
];

#[derive(Clone)]
pub struct Ask {
    pub at: u32,
    pub country: &'static str,
    pub phone: String,
    pub ip: String,
    pub is_honest: bool,
    /// It has a device token, if this number has verified before.
    pub is_returning: bool,
    pub verifies_after: Option<u32>,
}

pub struct Traffic {
    random: StdRng,
    pub asks: Vec<Ask>,
}

impl Traffic {
    pub fn new(seed: u64) -> Self {
        Self { random: StdRng::seed_from_u64(seed), asks: Vec::new() }
    }

    /// Nine in ten are at home unless `country` is given, and one in five has verified before.
    pub fn people(
        &mut self,
        count: usize,
        from: u32,
        span: u32,
        verifying: f64,
        country: Option<Country>,
    ) -> &mut Self {
        for _ in 0..count {
            let usual =
                if self.random.random_bool(0.9) { HOME } else { NEIGHBOURS[self.random.random_range(0..2)] };
            let mut ask =
                Ask { is_honest: true, ..self.ask(from, span, verifying, country.unwrap_or(usual)) };
            let earlier = self.asks.get(self.random.random_range(0..self.asks.len().max(1)));
            let earlier =
                earlier.filter(|it| it.is_honest && it.verifies_after.is_some() && it.at + HOUR < ask.at);
            if let Some(earlier) = earlier.filter(|_| country.is_none() && self.random.random_bool(0.27)) {
                (ask.country, ask.phone, ask.is_returning) = (earlier.country, earlier.phone.clone(), true);
            }
            self.asks.push(ask);
        }
        self
    }

    /// With no `networks`, every request is from another.
    pub fn pumper(
        &mut self,
        count: usize,
        from: u32,
        span: u32,
        verifying: f64,
        countries: &[Country],
        networks: u32,
    ) -> &mut Self {
        for _ in 0..count {
            let country = countries[self.random.random_range(0..countries.len())];
            let mut ask = self.ask(from, span, verifying, country);
            if networks > 0 {
                ask.ip = format!(
                    "198.18.{}.{}",
                    self.random.random_range(0..networks),
                    self.random.random::<u8>()
                );
            }
            self.asks.push(ask);
        }
        self
    }

    fn ask(&mut self, from: u32, span: u32, verifying: f64, (country, start): Country) -> Ask {
        let random = &mut self.random;
        Ask {
            at: from + random.random_range(0..span),
            country,
            phone: format!("{start}{:06}", random.random_range(0..1_000_000)),
            ip: format!("2001:db8:{:x}::1", random.random::<u16>()),
            is_honest: false,
            is_returning: false,
            verifies_after: random.random_bool(verifying).then(|| random.random_range(10..100)),
        }
    }
}
