//! The name of a resource or an audience, which is the same in each of its equivalent spellings.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use url::Url;

/// An `http` or `https` URL in its normal form (RFC 3986, 6.2.2 and 6.2.3), or any other name as
/// it was written. Redirect URIs are never compared this way.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Resource<'a>(Cow<'a, str>);

impl<'a> Resource<'a> {
    pub(crate) fn parse(text: &'a str) -> Self {
        // The URL parser repairs malformed input, which could make different names equal, so it is
        // given only well-formed URLs.
        let is_url = |scheme: &str| {
            let start = text.get(..scheme.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(scheme))
                && !text[scheme.len()..].starts_with('/')
                && text.bytes().all(|b| b.is_ascii_graphic() && b != b'\\')
        };
        let url = (is_url("https://") || is_url("http://")).then(|| Url::parse(text));
        match url {
            Some(Ok(url)) => Self(normal_escapes(url.as_str()).into()),
            _ => Self(text.into()),
        }
    }

    /// Finds the name in `known` that is equivalent to `asked`. Tokens must carry the known
    /// spelling, because the resource server compares bytes. An exact match is tried first, which
    /// avoids parsing.
    pub(crate) fn find(
        mut known: impl Iterator<Item = &'a str> + Clone,
        asked: &str,
    ) -> Option<&'a str> {
        known.clone().find(|name| *name == asked).or_else(|| {
            let asked = Resource::parse(asked);
            known.find(|name| Resource::parse(name) == asked)
        })
    }

    pub(crate) fn find_in(known: &'a [String], asked: &str) -> Option<&'a str> {
        Self::find(known.iter().map(String::as_str), asked)
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// Decodes the escapes that need not be there, and writes the others in capitals.
fn normal_escapes(url: &str) -> String {
    let mut parts = url.split('%');
    let mut normal = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2).unwrap_or((part, ""));
        let escape = format!("%{digits}");
        match *percent_decode_str(&escape).collect::<Vec<_>>() {
            [byte] if digits.len() == 2 && is_unreserved(byte) => normal.push(byte.into()),
            [_] => normal.push_str(&escape.to_ascii_uppercase()),
            _ => normal.push_str(&escape),
        }
        normal.push_str(rest);
    }
    normal
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::Resource;

    #[test]
    fn only_equivalent_urls_are_one_resource() {
        for (one, other, are_equal) in [
            ("https://a.test", "HTTPS://A.test:443/", true),
            (
                "https://a.test/~x/%2f",
                "https://a.test/y/../%7ex/%2F",
                true,
            ),
            ("https://a.test/mcp", "https://a.test/mcp/", false),
            ("https://a.test/mcp", "https://a.test/MCP", false),
            ("https://a.test/a/b", "https://a.test/a%2Fb", false),
            ("https://a.test/%", "https://a.test/%25", false),
            ("https://a.test", "http://a.test", false),
            ("https://a.test", "https://a.test:8443", false),
            ("https://a.test", "https://a.test/#", false),
            ("https://a.test", "https://u@a.test", false),
            ("https://a.test", "https:///a.test", false),
            ("https://a.test", "https://a.\ttest", false),
            ("backend", "Backend", false),
        ] {
            let found = Resource::parse(one) == Resource::parse(other);
            assert_eq!(found, are_equal, "{one} and {other}");
        }
    }
}
