//! A moment, as RFC 3339 text in the API and in words on a page.

use jiff::Timestamp;
use maud::{Markup, Render};
use serde::{Serialize, Serializer};
use utoipa::ToSchema;

#[derive(Clone, Copy, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub(in crate::admin) struct Time(pub(in crate::admin) u64);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let seconds = i64::try_from(self.0 / 1000).ok();
        let moment = seconds.and_then(|seconds| Timestamp::from_second(seconds).ok());
        serializer.collect_str(&moment.unwrap_or(Timestamp::MAX))
    }
}

impl Render for Time {
    fn render(&self) -> Markup {
        crate::pages::time(self.0)
    }
}
