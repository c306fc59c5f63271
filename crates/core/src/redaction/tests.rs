use std::borrow::Cow;

use super::{own_text, redact, upstream_text};

type Redactor = fn(&str) -> Cow<'_, str>;

const LEVELS: [Redactor; 3] = [redact, upstream_text, own_text];

/// Each secret is between `«` and `»`.
const SECRETS: &[&str] = &[
    "error sending request for url (https://api.example/v1/models?«key=abc&alt=sse»): refused",
    "GET /search?«q=it's&page=2» failed.",
    "see \"/a?«b»\" and api.example?«x=1».",
    "postgres://«app:hunter2»@db.example/main",
    "redis://«:p@ss»@cache:6379 and amqp://«app:pa/ss»@queue",
    "https://«deploy»@git.example/a?«b=1»",
    "https://app.example/cb#access_token=«abc»&state=1",
    "Authorization: Bearer «abcdef»",
    "authorization: «abcdef»",
    "Proxy-Authorization: Basic «dXNlcjpwYXNz»\nHost: a",
    "Authorization: Digest «username=\"a\", response=\"6629\"»\nHost: a",
    "sent Bearer «mF_9.B5f-4.1JqM», then Basic «YTpiYw==».",
    "rejected Bearer «swordfish» and password= «hunter2»",
    "header%3A%20Bearer%20«abc123def»",
    "Cookie: «a=1; session=2»\nAccept: */*",
    "api_key=«abc» password=«hunter2»; user=me",
    "OPENAI_API_KEY=«abc» PGPASSWORD=«x» MYAPIKEY=«y»",
    "x-api-key: «swordfish»",
    "token: «a1b2c3», client_secret = «s3»",
    "password: «pässwörd»",
    r#"{"accessToken":"«a b\"c»","key": "name","n":1}"#,
    r#"{\"api_key\":\"«abc»\",\"n\":1}"#,
    r#"{"Authorization":["Bearer «abc»"],"password":«123456»}"#,
    "{'password': '«the horse»', 'user': 'me'}",
    r#"Config { token: Some("«t0k3n»"), :secret => "«x»" }"#,
    "bad «sk-proj-abcdEFGH1234abcdEFGH», «sk-ant-api03-abcd1234efgh-AA» and «sk-abc123def456».",
    "«AIzaSyA-1234567890abcdefghijklmnopqrstu» «AKIAEXAMPLEEXAMPLE00»",
    "«gsk_abcd1234efgh5678» «xai-abcd1234efgh5678» «hf_abcdEFGHijklMNOPqrst» «ghp_abcd1234efgh»",
    "/v1/«sk-abcd1234efgh5678»/chat and line\\n«sk-abcd1234efgh5678»",
    "密钥«sk-abcd1234efgh5678»无效",
    "got «eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln».",
    "-----BEGIN RSA PRIVATE KEY-----«\nMIIB\nAAAA\n»-----END RSA PRIVATE KEY-----",
    "Incorrect API key provided: «3f9a1c0b7d2e4f6a8b9c». You can find it in your settings.",
    "The token '«0a1b2c3d-1111-4222-8333-444455556666»' has expired",
    "credential «abcdEFGHijklM/N7OPQRS/tuvWxyzEXAMPLE0123» was refused",
    "Invalid key «3f9a1c0b7d2e4f6a8b9c» (request id: 7d2e4f6a8b9c3f9a1c0b)",
    "password=«hunter2»: connection refused",
    "<password>«hunter2»</password> and WITH PASSWORD '«hunter2»'",
    "Authorization: HMAC-SHA256 «abc123»",
];

/// Each loses the 32 random characters at `KEY`, whoever wrote it.
const KEYS: &[&str] = &[
    "map[Authorization:[Bearer KEY]]",
    "Authorization: SSWS KEY",
    "Authorization: Any-Other2 KEY",
    "{b'x-api-key': b'KEY'}",
    "Invalid API key for model gpt-4o: KEY",
    "Invalid API keys: KEY",
    "Invalid API keys: KEY, KEY, KEY, KEY, KEY, KEY, KEY, KEY, KEY, KEY, KEY, KEY.",
    "SECRET_KEY_BASE=KEY",
    "api_key_1=KEY",
    "postgres://KEY@db.example/main",
];

const HARMLESS: &[&str] = &[
    "",
    "Did you mean /v1/models? Or is it and/or? (yes/no?) What?Why",
    "https://docs.example:8443/a/@scope/b and mail me@example.com",
    "http://[::1]:80/@me",
    "Your key cannot use claude-3-5-sonnet-20241022 or meta-llama/Llama-3.1-405B-Instruct-FP8",
    "Invalid API key. Request ID: 3f9a1c0b7d2e4f6a8b9c",
    "bad token (req_011CSHoEeqs5C35K2UUqR7Fy)",
    "no key at /keys/0a1b2c3d-1111-4222-8333-444455556666/versions",
    "max_tokens=4096, prompt_tokens: 12, token: 4096, \"total_tokens\":16, max_token: 100",
    "Incorrect API key provided: sk-proj-abcd1234********************wxyz.",
    "The key demo-key****0000 was not recognised. api_key=sk-...wxyz key: ****",
    "Invalid API key: please check your settings",
    "missing key: user_id, unknown key: 'colour', Unexpected token: }",
    "password: must be at least 8 characters",
    "NoSuchKey: Object does not exist",
    "A Bearer token is needed, not Basic authentication. The basic gpt-4o plan.",
    "Bearer realm=\"api\", error=\"invalid_token\"",
    "Send Authorization: Bearer YOUR_KEY or Authorization: Bearer <token>",
    "monkey=1 turkey: 2kg oauth=2 task-1234567890abcdef risk-assessment hf_hub_download",
    "jwt::token::Error at key == 1, \"token\": null, \"auth\": {\"a\":1}, key= next",
    "token: 无效的令牌",
    "prompt_cache_key: Extra inputs are not permitted",
    "x-api-key: header is required",
    "failed to get secret: connection refused",
    "Unrecognized key: \"maxTokens\"",
    "Key: 'User.Email' Error:Field validation for 'Email' failed on the 'required' tag",
    "Idempotency key: 0a1b2c3d-1111-4222-8333-444455556666 was used before",
    "This API key cannot read vs_3f9a1c0b7d2e4f6a8b9c3f9a1c0b",
    "password: too_short",
    "already /a?[redacted] key=[redacted] Bearer [redacted] x://[redacted]@y",
];

fn assert_replaced(redactor: Redactor, cases: &[&str]) {
    let wrong = cases.iter().filter_map(|case| {
        let kept: Vec<_> = case.split(['«', '»']).step_by(2).collect();
        let found = redactor(&case.replace(['«', '»'], "")).into_owned();
        (found != kept.join("[redacted]")).then_some(found)
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_secret_is_replaced_and_nothing_around_it() {
    assert_replaced(redact, SECRETS);
}

#[test]
fn a_random_key_goes_at_every_level() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..50 {
        let key: String = (0..32).map(|_| random.alphanumeric()).collect();
        for case in KEYS {
            let case = case.replace("_KEY", "_\0").replace("KEY", &format!("«{key}»"));
            for level in LEVELS {
                assert_replaced(level, &[&case.replace('\0', "KEY")]);
            }
        }
    }
}

#[test]
fn an_upstreams_link_loses_only_the_secrets_in_its_query() {
    let cases = [
        "see https://docs.example/errors?code=invalid_api_key&lang=en#top",
        "GET /v1/models?alt=sse&key=«abc»&page=2",
        "https://blob.example/a?sp=r&sig=«hunter2»",
        "https://api.example/a?appid=«3f9a1c0b7d2e4f6a8b9c»&client_id=7d2e4f6a8b9c3f9a1c0b",
    ];
    assert_replaced(upstream_text, &cases);
}

#[test]
fn the_applications_own_text_loses_only_what_is_unmistakably_a_key() {
    let cases = [
        "log in at /login?next=/orders",
        "password: min8chars, token=abc, {\"secret\":\"eins\"}",
        "send Authorization: Bearer abc123",
        "API key 0a1b2c3d-1111-4222-8333-444455556666 was not found",
        "your token does not give access to 3f9a1c0b7d2e4f6a8b9c",
        "use postgres://user:password@host/db or ssh://git@host",
        "cannot reach postgres://«app:hunter2»@db/main",
        "bad «sk-abcd1234efgh5678» at /reset?token=«3f9a1c0b7d2e4f6a8b9c»&next=/orders",
    ];
    assert_replaced(own_text, &cases);
}

#[test]
fn text_without_a_secret_is_borrowed() {
    let outputs = HARMLESS.iter().flat_map(|text| LEVELS.map(|level| level(text)));
    let changed = outputs.filter(|text| matches!(text, Cow::Owned(_)));
    assert_eq!(changed.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn redacting_twice_changes_nothing_more() {
    let pieces: Vec<_> = (SECRETS.iter().chain(HARMLESS))
        .flat_map(|case| case.split_inclusive(|c: char| !c.is_ascii_alphanumeric()))
        .map(|piece| piece.replace(['«', '»'], ""))
        .chain(
            ["key", "=", ":", "\"", "\\", "?", "/", "://", "@", "é", " "]
                .repeat(20)
                .into_iter()
                .map(Into::into),
        )
        .collect();
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..30_000 {
        let text: String =
            (0..random.usize(..16)).map(|_| &*pieces[random.usize(..pieces.len())]).collect();
        let level = LEVELS[random.usize(..LEVELS.len())];
        let once = level(&text);
        assert!(matches!(level(&once), Cow::Borrowed(_)), "{text:?} gave {once:?}");
    }
}

/// A quadratic scan would take hours over these.
#[test]
fn a_secret_is_found_after_any_amount_of_repetition() {
    for piece in [
        "key.",
        "key:",
        "key: ",
        "?",
        "a://b:",
        "/?.",
        "Bearer:",
        "key+",
        "\\",
        "-BEGIN ",
        "sk-abcd1234efgh/",
        "eyJ.",
        "a1b2c3d4-",
        "password '",
        "pwd=a ",
    ] {
        let text = piece.repeat(20_000) + "\n sk-abcd1234efgh5678";
        assert!(redact(&text).ends_with("\n [redacted]"), "{piece}");
    }
}
