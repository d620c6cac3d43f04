"""What each built-in detector finds, and what it leaves alone."""

import pytest

from tests.redaction.marked import marks, masked

HEX = "9f86d081884c7d659a2feaa0c55ad015"
RANDOM = "q7Xf2LmZ9aKd0RtB4vNs8YhC1uWe6PjG"
FOUND = {
    "email": [
        "Write to «john.doe+x@mail.acme.co.uk».",
        "'«o'brien@example.ie»'",
        "«jo\u200bhn@exam\u200bple.com» has a zero-width space",
        "\ufb01rst: «j\u043ehn\uff20ex\u0430mple\uff0ecom»",
        "?to=«ann%40example.com»&x=1",
        "请联系«li@example.cn»谢谢",
        "«ann@example.com»: hello",
        "https://example.org/users/«ann@example.com»/inbox",
        "https://example.org,«ann@example.com»",
        "https://example.org|«ann@example.com»",
        "user_id: «123456789@qq.com»",
        "user_id=«christopher.johnson1987@example.com» action=login",
    ],
    "phone": [
        "It is «555-123-4567».",
        "«(415) 555-2671 ext. 12»",
        "«+44 20 7946 0958» 24 hours a day",
        "(«+380441234567»)",
        "«0049 30 901820»",
        "«020 7946 0958»",
        "Tel: «12 34 56 78»",
        "call «5551234567»",
        "The phone on my account is «555-123-4567»",
        "wa.me/«380671234567»",
        "«380501234567»",
        "Ann, «0671234567»",
        "Ann,«0671234567»,Kyiv",
        "tel.«601234567»",
        "Мій номер «067 123 45 67»",
        "To jest pilne, więc proszę się odezwać na «601 234 567»",
        "Rufen Sie mich unter «030 901820» an",
        "Teléfono: «612 345 678»",
        "Order 12 ships today. Phone «4155550132»",
        "10:15 «415-555-0132» missed",
        "Send news of my order to «415-555-0132»",
        "I can't get into my account, «415-555-0132»",
        "Ring me about the order on «020 7946 0958»",
        "Call «020 7946 0958» days or evenings",
        "Contact: «4155550132»",
        "sms:«4155550132»",
        "Phones: «5550132», «5550133»",
        "Zadzwoń do mnie: «601 234 567»",
        "kom. «601 234 567»",
    ],
    "card": [
        "«2223003122003222»",
        "«6205500000000000004»",
        "«6205 5000 0000 0000 004»",
        "«4111 1111 1111 1111» 12/25",
        "«4111 1111 1111 1111» «5555 5555 5555 4444»",
        "2024-01-15 «4111 1111 1111 1111»",
        "«3782-822463-10005»",
        "«4111\u00a01111\u00a01111\u00a01111»",
        "«\uff14" + "\uff11" * 15 + "»",
        "«\u0664" + "\u0661" * 15 + "»",
        "card_«4111111111111111»",
        "CVV «737»",
        "cvc2: «7373»",
    ],
    "iban": [
        "«DE89 3704 0044 0532 0130 00» and",
        "«gb82west12345698765432»",
        "IBAN«DE89370400440532013000»",
        "konto «61 1090 1014 0000 0712 1981 2874»",
    ],
    "ssn": ["é «536\u201390\u20134399»", "«536 90 4399»", "SSN «536904399»"],
    "ip": [
        "«10.0.0.1»:8080",
        "at «203.0.113.9».",
        "ip:«2001:db8::1»: down",
        "[«fe80::1»]:80",
        "«2001:0db8:85a3:0000:0000:8a2e:0370:7334»",
        "from «10.1.2.3» port 22",
        "GET /hosts/«8.8.8.8»",
        "«10.0.0.1»-«10.0.0.9»",
        "ip-«10.0.0.7»",
        "timeout after 5 sec «203.0.113.9»",
    ],
    "secret": [
        "«AKIA" + "IOSFODNN7EXAMPLE»",
        "«ghp_" + "a1B2" * 9 + "».",
        "«eyJhbGciOiJub25lIn0.eyJzdWIiOiIxIn0.c2ln».",
        "Authorization: Bearer «abc.DEF123456»",
        "?api_key=«abc123»&page=2",
        '{"password": "«correct horse»"}',
        "my password is «hunter2».",
        "postgres://app:«s3cret»@localhost/db",
        "postgres://app:«s3cret»@db.example.com/db",
        "https://app:«Tr0ub/4dor9»@example.com/x",
        "«-----BEGIN PRIVATE KEY-----\nMIIB\n-----END PRIVATE KEY-----» ok",
        f"«{RANDOM}»",
        "**Password:** «Tr0ub4dor9»",
        "--password «Tr0ub4dor9»",
        "DB_PASS=«Tr0ub4dor9»",
        "db_pass: «Tr0ub4dor9»",
        "PGPASSWORD=«swordfish» psql",
        "password = «swordfish»",
        "<password>«Tr0ub4dor9»</password>",
        "curl -u admin:«Tr0ub4dor9»",
        'config["password"] = "«swordfish»"',
        "пароль: «Tr0ub4dor9»",
        "Пароль від пошти: «Tr0ub4dor9»",
        "Moje hasło to «Tr0ub4dor9».",
        "Das Passwort lautet «Tr0ub4dor9»",
        "mot de passe : «Tr0ub4dor9»",
        "Log in with the password «k(9Zw!pq» today",
        "The password for the VPN has been reset to «Summer2024!»",
        'the password is "«open sesame»"',
        "Your PIN is «4821».",
        f"Cookie: sessionid=«{HEX}»",
        f"Cookie: theme=dark; connect.sid=«{HEX}»; lang=en",
        f"OPENAI_KEY=«{HEX}»",
        f"?key=«{HEX}»",
        f"Use the API key «{HEX}» for staging",
        "«hvs." + "CAESIJx1aB2cD3eF4gH5iJ6kL7»",
        f"«lsv2_pt_{HEX}_0a1b2c3d4e»",
        f"«dapi{HEX}»",
        f"«sbp_{HEX}01234567»",
        "«dckr_pat_" + "a1B2c3D4e5F6g7H8-i9J0k1L2m3»",
        "POSTGRES_PASSWORD: «super_secret_123»",
        "api_key: «live_abc123_def456»",
        "password: «correct_horse_battery»",
        "My password is «Blue_Sky_2024».",
        "DB_PASSWORD=«Summer(2024)»",
        "<p>password: «Tr0ub4dor9»<br>user: ann</p>",
        "<a>password: «Tr0ub4dor9»</a>",
        "<![CDATA[password: «Tr0ub4dor9»]]>",
        "id,note,n\n1,password: «Tr0ub4dor9»,none\n",
        "Password (temporary): «Tr0ub4dor9»",
        "Password:\n«Tr0ub4dor9»",
        "Use «Tr0ub4dor9» as your password.",
        "define('DB_PASSWORD', '«Tr0ub4dor9»');",
        'user.setPassword("«Tr0ub4dor9»")',
        "token: «`a1b2c3d4`»",
        "SECRET_KEY = '«(x9!m2#k)q<7z»'",
        "redis-cli -a «Tr0ub4dor9»",
        f"session_id=«{RANDOM}»",
        "SECRET_KEY='«django-insecure-a8x()k2#m9z!q7w»'",
        '{"secret": "«k8->Zq91LmN0pR»", "token": "«ab3<x9>Qz71LmN0pRt»"}',
        "password=«Xy7q]]>9!Qz»",
        "password: «Pa<p>ss99word»",
        "Mein Passwort ist „«Sommer2024!»“.",
        "I changed my password from «Winter2023!» to «Spring2024!»",
        "The password for the staging database on our AWS account is «Tr0ub4dor&3»",
    ],
    "address": [
        "at «221B Baker Street, London NW1 6XE». Then",
        "«350 5th Ave, Apt 4B, New York, NY 10118»",
        "«12 Ma\u200bin Street» has a zero-width space",
        "«42 elm street» please",
        "«Hauptstraße 12, 10115 Berlin»",
        "«Berliner Straße 12»",
        "«Karl-Marx-Allee 3»",
        "«12 rue de Rivoli, 75001 Paris»",
        "«P.O. Box 123»",
        "«вул. Шевченка, буд. 10, кв. 5»",
        "«просп. Перемоги 37-А, кв. 12, м. Київ, 03056»",
        "«Flat 4, 12 Baker Street»",
        "«ul. 3 Maja 12/4, 00-950 Warszawa»",
        "«Via Giuseppe Verdi 7, 20121 Milano»",
        "«Calle de Alcalá, 42»",
        "«Kalverstraat 92, 1012 PH Amsterdam»",
        "She lives at «4507 Oak Hollow»",
        "My zip code is «62704».",
        "«10 Rockefeller Plaza Suite 500, New York, NY 10020»",
        "«al. Jana Pawła II 12, 00-001 Warszawa»",
        "«C/ Gran Vía 12, 3º B, 28013 Madrid»",
        "«Am Markt 3, 20095 Hamburg»",
        "«Keizersgracht 123-II»",
    ],
    "birth_date": [
        "DOB: «14/03/1985»",
        "d.o.b. «3/14/85»",
        "She was born in Leeds on «14th March 1985».",
        "Date of birth:\n«March 14, 1985»",
        "My birthday is «March 14».",
        "Дата народження: «14 березня 1985» року",
        "«14.03.1985» р.н.",
        "ur. «14.03.1985» r.",
        "geboren am «14. März 1985»",
        "née le «1er mars 1985»",
        "nacida el «14 de marzo de 1985»",
        "Születési dátum: «1985. március 14».",
        "birthDate=«19850314»&x=1",
        "Born «1985-03-14», hired 2020-01-06",
        "Urodziłam się «14 marca 1985»",
        "Ich wurde am «12. März 1985» in Köln geboren.",
    ],
    "government_id": [
        "Passport no. «533380006»",
        "passport number is «C01X00T47».",
        "Her passport, issued in Poland, has the number «EA 1234567».",
        "паспорт серія «КМ № 123456»",
        "NHS number «943 476 5919»",
        "CPF «529.982.247-25»",
        "«529.982.247-25»",
        "РНОКПП «1759013776»",
        "PESEL: «44051401359»",
        "Mój numer to «44051401359» i jest w systemie",
        "NIP «123-456-32-18», REGON «192598184»",
        "dowód osobisty «ABA300000»",
        "«RCCMNL83S18D969H»",
        "DNI «54362315K»",
        "BSN «111222333» 2024",
        "Steuer-ID: «36 574 261 809»",
        "National Insurance number «QQ 12 34 56 C»",
        "Driver's license: «D123-4567-8901»",
        "Führerscheinnummer «B072RRE2I55»",
        "VAT «DE136695976»",
        "tax id «12-3456789»",
        "«533380006» is my passport number",
        "«44051401359» (PESEL)",
    ],
    "name": [
        "Dear Ms «Lee»",
        "Dear «Ann Lee»,\nyour order has shipped.",
        "Hi «Ann»! «Ann»'s parcel is here",
        "Ask Dr. «J. van der Berg» about it",
        "See you.\n\nBest,\n«Ann Lee»\nHead of Sales",
        "Thanks, «Ann»",
        "my name is «Ann O'Neil» and I need help",
        "Шановна пані «Олено»! Лист для «Олени» готовий.",
        "З повагою,\n«Олена Коваленко»",
        "Sehr geehrter Herr «Müller»,",
        "Pozdrawiam\n«Anna Kowalska»",
        "From: «Ann Lee»\nSent: Monday\nTo: «Bob Ray»; «Cy Young»\nSubject: Big Plans",
        "First name: «Ann»\nLast name: «Lee»",
        "Patient: «Ann Lee»",
        "WHERE last_name = '«O''Brien»'",
        "{'first_name': '«ann»', 'city': 'Paris'}",
        "?first_name=«ann»&page=2",
    ],
}
HARMLESS = [
    # Numbers that fail their check.
    "4111 1111 1111 1112",
    "DE89 3704 0044 0532 0130 01",
    "konto 61 1090 1014 0000 0712 1981 2875",
    "000-12-3456 and 536904399",
    "CPF 529.982.247-26",
    "NHS number 943 476 5918",
    "PESEL 44051401358",
    "tel. komórkowy nieznany, NIP 012-345-67-88",
    "РНОКПП 1759013770",
    # Versions, code and ids.
    "999.1.1.1, 1.2.3.4.5 and version 1.2.3.4",
    "Chrome/120.0.0.0",
    "numpy==1.26.4.1, libfoo 2.38.1.4-5+deb12u1, 0.0.0.0 and 255.255.255.0",
    "std::vector, items[1::2], 10:30:00 and 00:1A:2B:3C:4D:5E",
    "550e8400-e29b-41d4-a716-446655440000",
    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
    "logo@2x.png and lodash@4.17.21",
    "git@github.com:org/repo.git",
    "ssh://git@github.com/org/repo.git",
    "Message-ID: <20240115.4821@mail.example.com>",
    "In-Reply-To: <1.4821@mail.example.com>\nReferences: <1.4820@a.example> <1.4821@a.example>",
    "Order number 4111111111111111",
    "blk_6205500000000000004 and blk_-6205500000000000004",
    "PPOCRV5ServerRecForTextRecognition",
    'user_pass = netloc.split("@", 1) if `token=True` else find("token=([a-z0-9]+)")',
    "AbstractSingletonProxyFactoryBean2Impl",
    f"file_id={RANDOM}",
    f"-----BEGIN CERTIFICATE-----\n{RANDOM}\n{RANDOM}\n-----END CERTIFICATE-----",
    # Words for secrets, without a secret.
    "The token is valid after basic training. password: [SECRET_REDACTED]",
    "def login(password: str):",
    "def login(user, password=None, token: Token = default):",
    "    self.password = password\n    token = next_token",
    "connect(password=pwd, token=tok)",
    ":param password: The password to use.",
    "Hash the password with SHA-256 or PBKDF2, and never store the password in plaintext.",
    'eod_token="</d>", token="hf_***", get_password = (lambda: password)',
    "Physica A 388 (2009) 764-774",
    "The password is stored in vault-prod-01. Password reset fails on iOS17.2",
    "Enter password:\nmysql8>",
    "Sprint 14, 12000 Users migrated. Upgraded to Windows 11, 22631 Build",
    'An `N`-token window. The token is at `max(ids) + 1`. np.sin(1, signature="D->D")',
    "/files?page_token=CAoQAA",
    "Cookie: theme=dark; lang=en",
    "permissions:\n  id-token: write",
    "fetch(url, {credentials: 'same-origin'})",
    "password: z.string().min(8),",
    "if password:\n    check(password)",
    # Numbers that only look like a phone.
    "call me on 2024-01-15 or 12.03.2024",
    "Call about order 12345678",
    "$1,234,567.89 at 1703145600000, and 0.4111111111111111",
    "00:00:01.551 25746",
    "message 1703145600 was sent",
    "The phone costs 1 250 000 zł",
    "Numer zamówienia: 0671234567",
    "INV-020-7946-0958",
    "actions/runs/380501234567",
    "0.25 0.50 0.75 1.00",
    # Other dates, documents, streets and names.
    "The birthday party is on 14/03/2026. Invoice date: 14/03/2026",
    "My passport expires on 2031-03-14 and costs 10000 euros",
    "I ran 5 miles down the road, and said so via Slack 3 times",
    "Read 5 Key Points and 2024 Common Views",
    "Hello World! Dear Customer, Hi Team, open MS Word. Thanks, Support",
    "The 2023 Supreme Court ruling, and Top 10 Google Drive tips",
    "Smith et al. Nature 12, and January 5, 12000 Runners",
    "Yes, Sir. Tomorrow we go. Das sagte die Frau. Morgen kommt sie.",
    "Best practices\nUse Git",
    "first_name = form.first_name\nlast_name: Optional[str]",
    "Name: Flask\nVersion: 3.0\nAuthor-email: none",
]


@pytest.mark.parametrize(("kind", "marked"), [(k, text) for k in FOUND for text in FOUND[k]])
def test_it_is_found_whole_at_its_place_in_the_original(kind, marked):
    assert marks(marked) == (marked, {kind})


@pytest.mark.parametrize("text", HARMLESS)
def test_what_only_resembles_personal_data_stays(text):
    assert marks(text) == (text, set())


@pytest.mark.parametrize("number", ["555-123-4567", "+1 415 555 2671", "536-90-4399"])
def test_neighbours_are_each_found(number):
    assert marks(f"«{number}» «{number}»")[0] == f"«{number}» «{number}»"


@pytest.mark.parametrize(
    "marked",
    [
        "From: «Ann Lee» <«ann@example.com»>",
        "On Monday at 9:14 AM «Ann Lee» <«ann@example.com»> wrote:",
        "Ask «Ann Lee» («alee@example.com») or Head Office («info@example.com»)",
        'To: "«Lee, Ann»" <«ann@example.com»>, ask «Lee»',
    ],
)
def test_the_name_before_an_email_address_is_found(marked):
    assert marks(marked) == (marked, {"name", "email"})


def test_a_password_is_found_between_french_quotes():
    assert masked("Mon mot de passe est « Chat#Noir7 ».").endswith("« [SECRET_REDACTED] ».")


def test_only_the_listed_detectors_run():
    marked = "a@b.co «555-123-4567», Dear Ms Lee"
    assert marks(marked, detectors=("phone",)) == (marked, {"phone"})


def test_supplied_names_are_whole_words_in_any_case_and_disguise():
    marked = (
        "«ANN\nlee»'s annual; «\u0410n\u200bn Lee»; Ann Leeds; «JOSE\u0301»; «ДАНЯ»; 是«王伟»吗"
    )
    names = ("Ann Lee", "José", "Даня", "王伟", " ")
    assert marks(marked, detectors=(), names=names) == (marked, {"person"})


@pytest.mark.parametrize(
    ("name", "marked"),
    [
        ("Олена Коваленко", "Лист від «Олени Коваленко», для «Олені Коваленко»"),
        ("Андрій Шевчук", "з «Андрієм Шевчуком»"),
        ("Ольга", "«Ользі», але не Ольвія"),
        ("Anna Kowalska", "dla «Anny Kowalskiej»"),
        ("Ann", "«Ann», but not Anna or Anne"),
    ],
)
def test_a_supplied_name_is_found_in_other_grammatical_cases(name, marked):
    assert marks(marked, detectors=(), names=(name,))[0] == marked


@pytest.mark.parametrize(
    "unit",
    [
        *("a", "1", "1 ", "a@", "a.", "(", "a:", "eyJ", "sk-", "://a:", "1 A ", "\u200b", " "),
        *("%25", "&amp;", "\\", '{"a":', "[", "<a>", "dob,id\n", "Mr ", "passport ", "a=", "::"),
        *("(a) values (", "(a", "1, 12345 A ", "a|b\n---|\n", "x is my password ", "Ann Lee (a@"),
        *("dob  a\n--  --\n", "(a) values ((", "\n--  "),
    ],
)
def test_what_follows_hostile_text_is_still_found(unit):
    assert marks(unit * (20_000 // len(unit)) + "; ann@b.co")[0].endswith("; «ann@b.co»")
