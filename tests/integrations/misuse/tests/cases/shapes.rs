use tower_faultline::IntoFault;

#[derive(IntoFault)]
enum TwoFields {
    #[fault(transparent)]
    Both(std::io::Error, u32),
}

#[derive(IntoFault)]
enum TransparentAndMore {
    #[fault(transparent, status = 400)]
    Io(std::io::Error),
}

#[derive(IntoFault)]
#[fault(transparent)]
enum TransparentEnum {
    Io(std::io::Error),
}

#[derive(IntoFault)]
struct Nameless(#[fault(extension)] u32);

#[derive(IntoFault)]
struct SameName(#[fault(extension = "left")] u32, #[fault(extension = "left")] u32);

#[derive(IntoFault)]
struct StatusOnField(#[fault(status = 404)] u32);

#[derive(IntoFault)]
#[fault(extension)]
struct ExtensionOnType;

#[derive(IntoFault)]
struct Borrowed<'a>(&'a str);

#[derive(IntoFault)]
union Either {
    number: u32,
}

fn main() {}
