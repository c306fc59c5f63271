//! The one sentence of an HTML error page, where it plainly has one.

use quick_xml::escape::unescape_with;

use super::{shape, text};

/// A longer page is a site's or a debugger's, and not a server's own.
const MAX_PAGE_BYTES: usize = 16 * 1024;
/// The tags that do not end a block of text.
const INLINE: &[&str] = &["a", "b", "i", "em", "strong", "code", "tt", "span", "small"];
/// The tags that a page, or a piece of one, starts with.
const STARTS: &[&str] =
    &["<!doctype html", "<html", "<head", "<body", "<h1", "<h2", "<p>", "<pre>"];

/// Phrases that servers still write, and the standards no longer have.
const OLD_PHRASES: &[&str] = &[
    "Not Allowed",
    "Authorization Required",
    "Request Time-out",
    "Request Entity Too Large",
    "Request-URI Too Large",
    "Request-URI Too Long",
    "Request URI Too Long",
    "Requested Range Not Satisfiable",
];

/// What a page says beyond its status and its server's name, if that is one short text.
pub(super) fn sentence(page: &str) -> Option<String> {
    let page = page.trim_start();
    let page = page
        .strip_prefix("<?xml")
        .and_then(|rest| rest.split_once("?>"))
        .map_or(page, |(_, rest)| rest.trim_start());
    if page.len() > MAX_PAGE_BYTES
        || !STARTS.iter().any(|tag| text::starts_with_any_case(page, tag))
    {
        return None;
    }
    let mut found: Option<String> = None;
    for block in blocks(page)? {
        let block = unescape_with(&block, entity).ok()?;
        let said = text::readable(&block);
        let traced = said.as_deref().unwrap_or_default().len() < block.trim().len();
        let words: Vec<_> = said.as_deref().unwrap_or_default().split_whitespace().collect();
        let said = without_labels(&words).join(" ");
        // A path in an exception's message is a file's, and not the request's.
        if (traced || words.first().is_some_and(|first| first.ends_with("Error:")))
            && said.contains(['/', '\\'])
        {
            return None;
        }
        let has_words = said.contains(' ') || !said.is_ascii();
        let is_phrase = shape::is_phrase(said.trim_end_matches(['.', '!']))
            || OLD_PHRASES.iter().any(|phrase| phrase.eq_ignore_ascii_case(&said));
        if has_words && !is_phrase {
            if found.as_ref().is_some_and(|found| *found != said) {
                return None;
            }
            found = Some(said);
        }
    }
    found.filter(|said| {
        said.chars().count() <= text::SUMMARY_CHARS
            && said.contains(char::is_alphabetic)
            && !(text::has_markup(said) || text::has_trace(said) || said.contains("{\""))
    })
}

/// The blocks of text before the server's signature. A title counts only if it has the status.
fn blocks(page: &str) -> Option<Vec<String>> {
    let (mut blocks, mut block, mut rest) = (Vec::new(), String::new(), page);
    while let Some((text, after)) = rest.split_once('<') {
        block.push_str(text);
        let (tag, after) = after.split_once(if after.starts_with("!--") { "-->" } else { ">" })?;
        let mut words = tag.trim_start_matches('/').split(|c: char| !c.is_ascii_alphanumeric());
        let name = words.next()?.to_ascii_lowercase();
        rest = after;
        match &*name {
            "br" => block.push('\n'),
            "hr" | "address" | "footer" => {
                rest = "";
                break;
            }
            // Such a page does more than report an error.
            "script" | "form" | "table" => return None,
            "style" if tag.starts_with('/') => block.clear(),
            "title" if !block.trim_start().starts_with(|c: char| c.is_ascii_digit()) => {
                block.clear()
            }
            name if INLINE.contains(&name) => {}
            _ => blocks.push(std::mem::take(&mut block)),
        }
    }
    blocks.push(block + rest);
    Some(blocks)
}

/// Without the likes of `404`, `Error 404:` and `ForbiddenError:` at the start.
fn without_labels<'a>(words: &'a [&'a str]) -> &'a [&'a str] {
    let is_status = |word: &str| {
        let number = word.trim_end_matches([':', '.']).parse::<u16>();
        number.is_ok_and(|number| (400..600).contains(&number))
    };
    let words = match words {
        ["Error" | "HTTP", status, rest @ ..] if is_status(status) => rest,
        [first, rest @ ..] if is_status(first) || first.ends_with("Error:") => rest,
        all => all,
    };
    words.strip_prefix(&["-"]).unwrap_or(words)
}

fn entity(name: &str) -> Option<&'static str> {
    Some(match name {
        "amp" => "&",
        "lt" => "<",
        "gt" => ">",
        "quot" | "ldquo" | "rdquo" => "\"",
        "apos" | "lsquo" | "rsquo" => "'",
        "nbsp" => " ",
        _ => return None,
    })
}
