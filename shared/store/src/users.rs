//! Finding all users: by the index, or by going through the whole table.

use uuid::Uuid;

use crate::keys::BY_TIME;
use crate::{Key, Listing, Store, StoreError};

impl Store {
    /// The first `most` users that are listed after `after`, in order of id.
    pub async fn listed_users(&self, after: Option<Uuid>, most: usize) -> Result<Vec<Uuid>, StoreError> {
        // `!` sorts before every character of an id.
        let (from, mut ids) = (after.map_or("!".to_owned(), |id| format!("{id}!")), Vec::new());
        for first_digit in after.map_or(0, |id| id.as_bytes()[0] >> 4)..=0xf {
            if ids.len() >= most {
                break;
            }
            let listing = Listing::between(Key::users_partition(first_digit), &from, "~").in_index(BY_TIME);
            let page = self.list(listing.at_most((most - ids.len()) as i32)).await?;
            ids.extend(page.keys().filter_map(|key| Some(key.user()?.0)));
        }
        Ok(ids)
    }

    /// The keys of a page of all items, and where the next starts. It scans, so no request may call it.
    pub async fn scan_keys(&self, after: Option<Key>) -> Result<(Vec<Key>, Option<Key>), StoreError> {
        let scan = self
            .client
            .scan()
            .table_name(&self.table)
            .consistent_read(true)
            .limit(1000)
            .projection_expression("pk, sk")
            .set_exclusive_start_key(after.map(|key| key.attributes()));
        let page = self.with_retries("Scan", || async { Ok(scan.clone().send().await?) }).await?;
        Ok((page.items().iter().filter_map(Key::of).collect(), page.last_evaluated_key().and_then(Key::of)))
    }
}
