//! Searching and paging. A page starts after a key and not at an offset, so additions and deletions
//! do not shift later pages.

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::login::ApiError;

const MAX_ITEMS: usize = 1000;

#[derive(Clone, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::admin) struct Query {
    /// Only items that contain this text, in any case.
    pub(in crate::admin) q: Option<String>,
    /// Only this user's. For sessions, refresh families and the audit trail.
    pub(in crate::admin) username: Option<String>,
    /// The most items to return, from 1 to 1000.
    pub(in crate::admin) limit: Option<usize>,
    /// Where the page starts, from the `Link` header of the one before.
    pub(in crate::admin) after: Option<String>,
}

pub(in crate::admin) struct List<T> {
    pub(in crate::admin) items: Vec<T>,
    /// What to ask for the next page, if there is one.
    pub(in crate::admin) next: Option<Query>,
}

/// The text of `q`, ready to look for.
pub(super) struct Search(String);

impl Query {
    pub(in crate::admin) fn encoded(&self) -> String {
        serde_urlencoded::to_string(self).unwrap_or_default()
    }

    pub(super) fn after(&self) -> &str {
        self.after.as_deref().unwrap_or_default()
    }

    pub(super) fn search(&self) -> Search {
        Search(self.q.as_deref().unwrap_or_default().trim().to_lowercase())
    }

    pub(super) fn refuse_username(&self) -> Result<(), ApiError> {
        if self.username.is_some() {
            return Err(ApiError::bad_request(
                "This list has no filter `username`; search it with `q`.",
            ));
        }
        Ok(())
    }

    /// One more than the page holds, which tells whether there is another.
    pub(super) fn to_fetch(&self) -> Result<usize, ApiError> {
        match self.limit.unwrap_or(MAX_ITEMS) {
            0 => Err(ApiError::bad_request("`limit` must be 1 or more.")),
            limit => Ok(limit.min(MAX_ITEMS) + 1),
        }
    }

    /// A page from up to [`Self::to_fetch`] items, each with its key.
    pub(super) fn page<T>(
        &self,
        fetched: impl IntoIterator<Item = (String, T)>,
    ) -> Result<List<T>, ApiError> {
        let limit = self.to_fetch()? - 1;
        let mut fetched = fetched.into_iter();
        let (mut keys, items): (Vec<_>, Vec<_>) = fetched.by_ref().take(limit).unzip();
        let next = fetched.next().map(|_| Self {
            after: keys.pop(),
            ..self.clone()
        });
        Ok(List { items, next })
    }

    /// A page from a whole collection that is held in memory.
    pub(super) fn page_of<T>(
        &self,
        all: impl IntoIterator<Item = T>,
        key: impl Fn(&T) -> String,
    ) -> Result<List<T>, ApiError> {
        self.refuse_username()?;
        let keyed = all.into_iter().map(|item| (key(&item), item));
        let mut rest: Vec<_> = keyed
            .filter(|(key, _)| key.as_str() > self.after())
            .collect();
        rest.sort_by(|a, b| a.0.cmp(&b.0));
        self.page(rest)
    }
}

impl<T> List<T> {
    pub(in crate::admin) fn map<U>(self, view: impl FnMut(T) -> U) -> List<U> {
        List {
            items: self.items.into_iter().map(view).collect(),
            next: self.next,
        }
    }
}

impl Search {
    pub(super) fn finds<S: AsRef<str>>(&self, texts: impl IntoIterator<Item = S>) -> bool {
        self.0.is_empty()
            || texts
                .into_iter()
                .any(|text| text.as_ref().to_lowercase().contains(&self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_holds_a_thousand_at_most_and_the_last_one_has_no_link() {
        let page = |query: &Query| query.page_of(0..2000, |n| format!("{n:04}")).unwrap();
        let first = page(&Query {
            limit: Some(usize::MAX),
            ..Query::default()
        });
        assert_eq!(first.items, (0..1000).collect::<Vec<_>>());
        let second = page(&first.next.unwrap());
        assert_eq!(second.items, (1000..2000).collect::<Vec<_>>());
        assert!(second.next.is_none());
    }
}
