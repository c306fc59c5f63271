use tower_faultline::IntoFault;

#[derive(IntoFault)]
#[fault(status = 200)]
struct Success;

#[derive(IntoFault)]
#[fault(status = "404")]
struct StatusAsText;

#[derive(IntoFault)]
#[fault(stauts = 404)]
struct Misspelt;

#[derive(IntoFault)]
#[fault(status = 404)]
#[fault(status = 410)]
struct Twice;

#[derive(IntoFault)]
#[fault(code = "")]
struct EmptyCode;

#[derive(IntoFault)]
#[fault(public = false)]
struct FlagWithValue;

#[derive(IntoFault)]
#[fault(public, message = "down")]
struct TwoMessages;

#[derive(IntoFault)]
#[fault(message = "no order {0}")]
struct Placeholder(u32);

#[derive(IntoFault)]
#[fault(header("www authenticate", "Bearer"))]
struct HeaderName;

#[derive(IntoFault)]
#[fault(header("x-why", "one\r\ntwo"))]
struct HeaderValue;

#[derive(IntoFault)]
#[fault(header = "x-why")]
struct HeaderForm;

fn main() {}
