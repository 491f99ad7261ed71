//! One write to one item, with its condition.
//!
//! In expressions, `#name` stands for the attribute `name` unless [`Write::name`] says otherwise.
//! Callers' text reaches DynamoDB only as a name or a value, never as part of an expression.

use std::collections::HashMap;

use aws_sdk_dynamodb::types::{
    AttributeValue, ConditionCheck, Delete, Put, ReturnValuesOnConditionCheckFailure, TransactWriteItem,
    Update,
};
use rules::stored::AsRead;
use rules::time::Timestamp;
use runtime::random;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::format::FORMATS;
use crate::keys::{BY_OWNER, Index, sortable};
use crate::unknown::{self, Name};
use crate::{Item, Key};

#[derive(Clone)]
pub struct Write {
    key: Key,
    action: Action,
    clauses: Vec<(&'static str, String)>,
    conditions: Vec<String>,
    names: Vec<(String, String)>,
    values: Item,
    pub(crate) repeat: Repeat,
}

/// What keeps a plain write from counting twice when its reply is lost. A transaction has its token for that.
#[derive(Clone)]
pub(crate) enum Repeat {
    Harmless,
    /// A repeat fails the condition, and finds this attribute as the first try set it.
    KnownBy(String, AttributeValue),
    Never,
}

/// What becomes of an addition whose reply is lost.
#[derive(Clone, Copy)]
pub(crate) enum OnRepeat {
    /// It leaves a mark, which its repeat finds.
    Recognised,
    /// For one that loosens a limit: losing it is safe, and making it twice is not.
    NotRepeated,
    /// It adds to a set, or the write's own condition refuses a repeat.
    ChangesNothing,
    /// Only for a count that is safe when it is too high.
    CountsAgain,
}

/// How many of an item's latest writes [`Write::once`] can tell apart, at best.
const REMEMBERED_WRITES: u32 = 8;

/// Room for this many from the start saves hashing them again as a map grows.
const USUAL_PLACEHOLDERS: usize = 14;

#[derive(Clone)]
enum Action {
    /// `unknown` holds the fields of the replaced item that this release does not know.
    Put {
        item: Item,
        unknown: Item,
    },
    Update,
    Delete,
    Check,
}

fn attribute(value: impl Serialize) -> AttributeValue {
    serde_dynamo::to_attribute_value(value).expect("our records are plain data")
}

fn fields(record: &impl Serialize) -> Item {
    serde_dynamo::to_item(record).expect("our records are plain data")
}

impl Write {
    /// For a new item. Over one that may exist, use [`Self::replace`] or [`Self::merge`], which drop nothing.
    pub fn put(key: Key, record: &impl Serialize) -> Self {
        Self::whole(key, fields(record), Item::new())
    }

    /// Puts `record` in the place of the item that it was `read` from, and keeps the fields of that item which `T`
    /// does not know. The caller makes it depend on a revision.
    pub fn replace<T>(key: Key, record: &T, read: &AsRead, names: &[Name]) -> Self
    where
        T: Serialize + DeserializeOwned,
    {
        let mut item = fields(record);
        let unknown = unknown::carry_over::<T>(read, &mut item, names);
        Self::whole(key, item, unknown)
    }

    fn whole(key: Key, mut item: Item, unknown: Item) -> Self {
        let version = FORMATS.version_of(&key);
        item.extend(key.attributes());
        Self::new(key, Action::Put { item, unknown }).with("v", version)
    }

    /// Creates the item if it is missing, unless a condition forbids that.
    pub fn update(key: Key) -> Self {
        Self::unless_later(key).set("#v = if_not_exists(#v, :v)")
    }

    /// An update that sets each of `record`'s fields, and leaves the item's others.
    pub fn merge(key: Key, record: &impl Serialize) -> Self {
        let write = Self::unless_later(key).set("#v = :v");
        fields(record).into_iter().fold(write, |write, (name, value)| write.with_raw(&name, value))
    }

    /// An update needs no read before it, so it checks the item's format itself.
    fn unless_later(key: Key) -> Self {
        let version = FORMATS.version_of(&key);
        Self::new(key, Action::Update).when("attribute_not_exists(#v) OR #v <= :v").value(":v", version)
    }

    pub fn delete(key: Key) -> Self {
        Self::new(key, Action::Delete)
    }

    pub fn check(key: Key) -> Self {
        Self::new(key, Action::Check)
    }

    fn new(key: Key, action: Action) -> Self {
        Self {
            key,
            action,
            clauses: Vec::new(),
            conditions: Vec::new(),
            names: Vec::new(),
            values: Item::with_capacity(USUAL_PLACEHOLDERS),
            repeat: Repeat::Harmless,
        }
    }

    pub fn key(&self) -> &Key {
        &self.key
    }

    /// Gives an attribute a value.
    pub fn with(self, name: &str, value: impl Serialize) -> Self {
        self.with_raw(name, attribute(value))
    }

    fn with_raw(mut self, name: &str, value: AttributeValue) -> Self {
        if let Action::Put { item, .. } = &mut self.action {
            item.insert(name.to_owned(), value);
            return self;
        }
        self.values.insert(format!(":new_{name}"), value);
        self.set(format!("#{name} = :new_{name}"))
    }

    /// Adds `members` to a set of strings.
    pub(crate) fn union(self, name: &str, members: impl IntoIterator<Item = String>) -> Self {
        let set = AttributeValue::Ss(members.into_iter().collect());
        if matches!(self.action, Action::Put { .. }) {
            return self.with_raw(name, set);
        }
        let mut write = self.add(format!("#{name} :more_{name}"), OnRepeat::ChangesNothing);
        write.values.insert(format!(":more_{name}"), set);
        write
    }

    /// Lists the item under the target or the account that `owner` belongs to, so that an erasure finds it.
    pub fn owned_by(self, owner: &Key, kind: &str, at: Timestamp) -> Self {
        self.listed(BY_OWNER, Key::new(&owner.partition, format!("{kind}#{}", sortable(at))))
    }

    /// Lists the item among all users, in order of id.
    pub fn listed_as_user(self, id: uuid::Uuid) -> Self {
        self.listed(crate::keys::BY_TIME, Key::listed_user(id))
    }

    /// When DynamoDB may delete the item. It can take days to, so no rule leans on this.
    pub fn kept_until(self, at: Timestamp) -> Self {
        self.with("ttl", at.epoch_seconds())
    }

    /// Undoes [`Self::owned_by`].
    pub fn owned_by_nobody(self) -> Self {
        self.remove(format!("#{}, #{}", BY_OWNER.partition_attribute, BY_OWNER.sort_attribute))
    }

    pub(crate) fn listed(self, index: Index, entry: Key) -> Self {
        self.with(index.partition_attribute, entry.partition).with(index.sort_attribute, entry.sort)
    }

    pub fn set(self, clause: impl Into<String>) -> Self {
        self.clause("SET", clause)
    }

    /// Adding is not harmless to repeat, so the caller says what a repeat after a lost reply does.
    pub(crate) fn add(self, clause: impl Into<String>, on_repeat: OnRepeat) -> Self {
        let write = self.clause("ADD", clause);
        match on_repeat {
            OnRepeat::Recognised if !matches!(write.repeat, Repeat::KnownBy(..)) => write.once(),
            OnRepeat::NotRepeated => write.at_most_once(),
            OnRepeat::Recognised | OnRepeat::ChangesNothing | OnRepeat::CountsAgain => write,
        }
    }

    pub fn remove(self, path: impl Into<String>) -> Self {
        self.clause("REMOVE", path)
    }

    fn clause(mut self, verb: &'static str, clause: impl Into<String>) -> Self {
        self.clauses.push((verb, clause.into()));
        self
    }

    /// Finding `value` in the attribute `name` shows that this write went through.
    pub(crate) fn known_by(self, name: &str, value: impl Serialize) -> Self {
        Self { repeat: Repeat::KnownBy(name.to_owned(), attribute(value)), ..self }
    }

    /// A repeat applies again only if other writers have overwritten the mark by then.
    pub(crate) fn once(self) -> Self {
        let (name, mark) = (format!("w{}", random::below(REMEMBERED_WRITES)), random::id());
        self.with(&name, &mark)
            .when(format!("attribute_not_exists(#{name}) OR #{name} <> :new_{name}"))
            .known_by(&name, mark)
    }

    pub(crate) fn at_most_once(self) -> Self {
        Self { repeat: Repeat::Never, ..self }
    }

    /// Every condition must hold.
    pub fn when(mut self, condition: impl Into<String>) -> Self {
        self.conditions.push(condition.into());
        self
    }

    pub fn when_absent(self) -> Self {
        self.when("attribute_not_exists(#pk)")
    }

    pub fn when_present(self) -> Self {
        self.when("attribute_exists(#pk)")
    }

    /// Unless someone has written since `read` was the item's revision. An empty one means that there was no item.
    pub fn when_at_revision(self, read: &str) -> Self {
        if read.is_empty() { self.when_absent() } else { self.when("#revision = :read").value(":read", read) }
    }

    pub fn name(mut self, placeholder: &str, name: &str) -> Self {
        self.names.push((placeholder.to_owned(), name.to_owned()));
        self
    }

    pub fn value(mut self, placeholder: &str, value: impl Serialize) -> Self {
        self.values.insert(placeholder.to_owned(), attribute(value));
        self
    }

    /// A put becomes an update of each attribute, which comes to the same only for a key that is its own.
    pub(crate) fn into_update(mut self, table: &str) -> Update {
        if let Action::Put { item, .. } = std::mem::replace(&mut self.action, Action::Update) {
            let key = self.key.attributes();
            let fields = item.into_iter().filter(|(name, _)| !key.contains_key(name));
            self = fields.fold(self, |write, (name, value)| write.with_raw(&name, value));
        }
        let (condition, names, values) = self.expressions();
        let section = |verb: &str| {
            let clauses: Vec<&str> =
                self.clauses.iter().filter(|c| c.0 == verb).map(|c| c.1.as_str()).collect();
            (!clauses.is_empty()).then(|| format!("{verb} {}", clauses.join(", ")))
        };
        Update::builder()
            .table_name(table)
            .set_key(Some(self.key.attributes()))
            .update_expression(
                ["SET", "ADD", "REMOVE"].into_iter().filter_map(section).collect::<Vec<_>>().join(" "),
            )
            .set_condition_expression(condition)
            .set_expression_attribute_names(names)
            .set_expression_attribute_values(values)
            .return_values_on_condition_check_failure(ReturnValuesOnConditionCheckFailure::AllOld)
            .build()
            .expect("the table, key and expression are set")
    }

    pub(crate) fn into_action(mut self, table: &str) -> TransactWriteItem {
        // The SDK's builders have these methods in common, but no trait.
        macro_rules! build {
            ($builder:expr) => {{
                let (condition, names, values) = self.expressions();
                $builder
                    .table_name(table)
                    .set_condition_expression(condition)
                    .set_expression_attribute_names(names)
                    .set_expression_attribute_values(values)
                    .return_values_on_condition_check_failure(ReturnValuesOnConditionCheckFailure::AllOld)
                    .build()
                    .expect("the table and key are set, and a check has a condition")
            }};
        }
        let action = TransactWriteItem::builder();
        match std::mem::replace(&mut self.action, Action::Update) {
            Action::Put { item, unknown } => {
                action.put(build!(Put::builder().set_item(Some(unknown.into_iter().chain(item).collect()))))
            }
            Action::Update => action.update(self.into_update(table)),
            Action::Delete => action.delete(build!(Delete::builder().set_key(Some(self.key.attributes())))),
            Action::Check => {
                action.condition_check(build!(ConditionCheck::builder().set_key(Some(self.key.attributes()))))
            }
        }
        .build()
    }

    /// The condition, names and values. DynamoDB refuses an empty one of each, and redundant parentheses.
    fn expressions(&mut self) -> (Option<String>, Option<HashMap<String, String>>, Option<Item>) {
        let grouped = |c: &String| {
            if c.contains(" OR ") && self.conditions.len() > 1 { format!("({c})") } else { c.clone() }
        };
        let condition = self.conditions.iter().map(grouped).collect::<Vec<_>>().join(" AND ");
        let texts = self.clauses.iter().map(|clause| &clause.1).chain([&condition]);
        let mut placeholders: Vec<&str> = texts.flat_map(|text| name_placeholders(text)).collect();
        placeholders.sort_unstable();
        placeholders.dedup();
        let named = |placeholder: &str| {
            let name = self.names.iter().rfind(|(it, _)| it == placeholder).map(|(_, name)| name.as_str());
            (placeholder.to_owned(), name.unwrap_or(&placeholder[1..]).to_owned())
        };
        let names: HashMap<String, String> = placeholders.into_iter().map(named).collect();
        (
            Some(condition).filter(|condition| !condition.is_empty()),
            Some(names).filter(|names| !names.is_empty()),
            Some(std::mem::take(&mut self.values)).filter(|values| !values.is_empty()),
        )
    }
}

fn name_placeholders(expression: &str) -> impl Iterator<Item = &str> {
    expression.match_indices('#').map(|(at, _)| {
        let name = expression.bytes().skip(at + 1).take_while(|c| c.is_ascii_alphanumeric() || *c == b'_');
        &expression[at..=at + name.count()]
    })
}
