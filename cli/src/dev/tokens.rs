//! A transaction that comes again with its token is answered again, and not applied again.
//!
//! The library does this too, but it goes over all of its tokens at each transaction.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use dynoxide::actions::transact_write_items::{TransactWriteItemsRequest, TransactWriteItemsResponse};
use dynoxide::{Database, DynoxideError};
use rules::digest::fingerprint;
use serde_json::json;

/// As on DynamoDB.
const REMEMBERED_FOR: Duration = Duration::from_secs(600);
const LONGEST_TOKEN: usize = 36;

#[derive(Default)]
pub struct Tokens {
    /// A token → the fingerprint of its transaction's items.
    applied: HashMap<String, String>,
    oldest_first: VecDeque<(Instant, String)>,
}

impl Tokens {
    pub fn transact(
        &mut self,
        database: &Database,
        mut request: TransactWriteItemsRequest,
    ) -> dynoxide::Result<TransactWriteItemsResponse> {
        // One of another length is left for the library to refuse.
        let token = request.client_request_token.take_if(|token| (1..=LONGEST_TOKEN).contains(&token.len()));
        let Some(token) = token else { return database.transact_write_items(request) };
        while let Some((_, old)) = self.oldest_first.pop_front_if(|(at, _)| at.elapsed() > REMEMBERED_FOR) {
            self.applied.remove(&old);
        }
        let mut items = json!(request.transact_items);
        items.sort_all_objects();
        let items = fingerprint(&[&items.to_string()]);
        match self.applied.get(&token) {
            Some(first) if *first == items => Ok(TransactWriteItemsResponse::default()),
            Some(_) => Err(DynoxideError::IdempotentParameterMismatchException(
                "The token was used with other items.".to_owned(),
            )),
            None => database.transact_write_items(request).inspect(|_| {
                self.oldest_first.push_back((Instant::now(), token.clone()));
                self.applied.insert(token, items);
            }),
        }
    }
}
