//! What the API server holds of each thing that the controller writes, so that nothing is written twice.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
};

use serde_json::Value;
use vpws_runtime::Raw;

use crate::{events::Summary, plan::Target};

struct Stored {
    version: u64,
    digest: u64,
    summary: Option<Box<Summary>>,
}

#[derive(Default)]
pub struct Ledger(HashMap<Target, Stored>);

/// Condition times are left out: they are the writer's doing.
pub fn digest(content: &Value) -> u64 {
    fn feed(value: &Value, hasher: &mut DefaultHasher) {
        match value {
            Value::Array(items) => {
                items.len().hash(hasher);
                items.iter().for_each(|item| feed(item, hasher));
            }
            Value::Object(fields) => {
                fields.len().hash(hasher);
                for (name, field) in fields.iter().filter(|(name, _)| *name != "lastTransitionTime") {
                    name.hash(hasher);
                    feed(field, hasher);
                }
            }
            plain => plain.hash(hasher),
        }
    }
    let mut hasher = DefaultHasher::new();
    feed(content, &mut hasher);
    hasher.finish()
}

impl Ledger {
    /// Returns whether the content is news. The watch may still be behind the answer to a write.
    pub fn observe(&mut self, target: &Target, object: &Raw, content: &dyn Fn() -> Value) -> bool {
        if self.0.get(target).is_some_and(|stored| stored.version >= object.version()) {
            return false;
        }
        let (before, content) = (self.0.get(target).map(|stored| stored.digest), content());
        let digest = digest(&content);
        self.record(target.clone(), object.version(), digest, Summary::of(&content));
        before != Some(digest)
    }

    pub fn record(&mut self, target: Target, version: u64, digest: u64, summary: Option<Summary>) {
        if self.0.get(&target).is_none_or(|stored| stored.version <= version) {
            self.0.insert(target, Stored { version, digest, summary: summary.map(Box::new) });
        }
    }

    pub fn forget(&mut self, target: &Target) -> bool {
        self.0.remove(target).is_some()
    }

    pub fn digest(&self, target: &Target) -> Option<u64> {
        self.0.get(target).map(|stored| stored.digest)
    }

    pub fn summary(&self, target: &Target) -> Option<&Summary> {
        self.0.get(target)?.summary.as_deref()
    }
}
