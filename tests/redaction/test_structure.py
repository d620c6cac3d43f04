"""Keys, parents, pairs, headings and elements say what a value is, and what it is not."""

import json

import pytest

from tests.redaction.marked import marks, masked

NAME, PHONE, BIRTH = "[NAME_REDACTED]", "[PHONE_REDACTED]", "[BIRTH_DATE_REDACTED]"
ADDRESS, SECRET, ID = "[ADDRESS_REDACTED]", "[SECRET_REDACTED]", "[GOVERNMENT_ID_REDACTED]"
EMAIL = "[EMAIL_REDACTED]"
FILE_ID = "1BxiMVs0XRA5nFMdKvBdBZjgmUUqptlbs74OgvE2upms"


class Hidden:
    """A value that must become this mask."""

    def __init__(self, value, mask):
        self.value, self.mask = value, mask


def side(data, name):
    return json.loads(json.dumps(data, default=lambda hidden: getattr(hidden, name)))


ANN, MAIL = Hidden("Ann Lee", NAME), Hidden("ann@example.com", EMAIL)
NUMBER, DAY = Hidden("4155550132", PHONE), Hidden("1985-03-14", BIRTH)
DOCUMENTS = [
    {"full_name": ANN},
    {"dob": DAY, "created": "1985-03-14"},
    {"zip": Hidden("62704", ADDRESS), "n": "62704"},
    {"phone": {"number": NUMBER, "type": "mobile", "id": "4155550133"}},
    {"phones": [{"value": NUMBER}], "homePhone": Hidden(4155550132, PHONE)},
    {"name": {"first": Hidden("Ann", NAME), "last": Hidden("Lee", NAME)}},
    {"birth": {"year": Hidden(1985, BIRTH), "day": Hidden(14, BIRTH), "weight": 20}},
    {"passport": {"number": Hidden("533380006", ID), "expires": "2031-03-14"}},
    {"pesel": Hidden("44051401359", ID), "nip": "1234563219"},
    {"card": {"cvc": Hidden(737, "[CARD_REDACTED]"), "exp_year": 2031}},
    {
        "address": {
            "line1": Hidden("7 The Maltings", ADDRESS),
            "city": Hidden("Leeds", ADDRESS),
            "country": "GB",
        }
    },
    {"password": {"value": Hidden("swordfish", SECRET), "de": "Passwort"}},
    {"DB_PASS": Hidden("Tr0ub4dor9", SECRET), "pass": "yes"},
    {"OPENAI_KEY": Hidden("9f86d081884c7d659a2feaa0c55ad015", SECRET), "key": "PROJ-12"},
    {
        "password": {"S": Hidden("swordfish", SECRET)},
        "surname": {"stringValue": Hidden("Lee", NAME)},
    },
    {"password_prod": Hidden("swordfish", SECRET), "secret_key_base": Hidden("a1b2", SECRET)},
    {"emergency_contact": NUMBER, "sms": NUMBER, "birth_month": Hidden(1, BIRTH)},
    {
        "card_id": Hidden("4111111111111111", "[CARD_REDACTED]"),
        "sessionId": Hidden(FILE_ID, SECRET),
    },
    # Pairs, rows and commands.
    [{"name": "dob", "value": DAY}, {"name": "due", "value": "1985-03-14"}],
    [{"Key": "name", "Value": ANN}, {"Key": "email", "Value": MAIL}],
    {"telecom": [{"system": "phone", "value": NUMBER}]},
    [["Accept", "json"], ["X-Api-Key", Hidden("swordfish", SECRET)]],
    [["id", "name", "phone"], ["4155550133", ANN, NUMBER]],
    {"columns": [{"name": "dob"}, {"name": "hired"}], "rows": [[DAY, "2020-01-06"]]},
    {"argv": ["login", "--password", Hidden("swordfish", SECRET), "--verbose"]},
    # A `name` and its neighbours.
    {"name": ANN, "email": MAIL},
    {"author": {"name": ANN}, "label": {"name": "Needs Review"}},
    {"assignee": ANN, "owner": "octocat", "customer": "Acme Ltd"},
    {"customerName": ANN, "fileName": "Annual Report", "user_name": "alee"},
    {"name": "Annual Report", "size": 12},
    {"company": {"name": "Blue Bottle", "email": MAIL}},
    {"name": "Blue Bottle", "phone": NUMBER, "rating": 4.5},
    {"full_name": "octo/repo", "labels": {"first_name": "First name"}},
    {"name": "United Oil & Gas", "email": MAIL, "owner": "Platform Engineering"},
    {"shipping": {"name": "Next Day", "price": 5}, "billing": {"name": ANN}},
    # What a value is not.
    {"sort": {"last_name": "asc"}, "select": {"dob": 1, "password": 0}, "token": "USDC"},
    {"first_name": "TEXT", "password": "VARCHAR(255)"},
    {"used": 380501234567, "parents": [FILE_ID], "after": FILE_ID},
    {"calendarId": "c_9f86d081884c7d659a2feaa0@group.calendar.example.com"},
    {"next_page_token": "CAoQAA", "nextPageToken": FILE_ID, "NextToken": "a1", "max_tokens": 9},
    {"file_id": FILE_ID, "spreadsheetId": FILE_ID, "ids": [FILE_ID], "cursor": FILE_ID},
    {"text": "budget 2500000 approved"},
    {"message_id": 123456789, "phone_number_id": "4155550132", "phone_count": 1234567},
    {"order_id": 4111111111111111, "chat_id": "380501234567"},
    {"token_type": "bearer", "password_hint": "my dog", "version": "1.2.3.4"},
    {"city": "Paris", "zip": "backup.zip", "from": "New York"},
    {"address": "A1:B5", "wallet": {"address": "0x52908400098527886E0F"}},
    {"properties": {"password": {"type": "string"}, "dob": {"description": "A date"}}},
    {"fields": ["password", "first_name", "phone"]},
]


@pytest.mark.parametrize("document", DOCUMENTS, ids=lambda d: json.dumps(side(d, "value"))[:60])
def test_a_document_is_read_by_its_structure_also_as_json_text(document):
    data, expected = side(document, "value"), side(document, "mask")
    assert masked(data) == expected
    assert json.loads(masked(json.dumps(data))) == expected
    assert json.loads(masked(f"Result: {json.dumps(data, indent=2)}").removeprefix("Result:")) == (
        expected
    ) or isinstance(data, list)


@pytest.mark.parametrize(
    "key",
    [
        *("first_name", "firstName", "FIRST-NAME", "firstname", "First Name", "user[first_name]"),
        *("billing.first_name", "firstName2", "Vorname", "prénom", "imię", "ім'я", "імʼя", "ПІБ"),
    ],
)
def test_a_key_counts_in_any_spelling(key):
    assert masked({key: "Ann"}) == {key: NAME}


@pytest.mark.parametrize(
    "marked",
    [
        "id,phone\n4155550133,«4155550132»\n4155550134,«4155550135»\n",
        "phone\n«4155550132»\n«4155550135»",
        '\ufeffName;"Date of birth";Hired\r\n"«Lee, Ann»";«14.03.1985»;06.01.2020\r\n',
        "Export of 3 May\n\nfirst name\tphone\tn\n«Ann»\t«4155550132»\t4155550133",
        "| Name | Phone | Total |\n| --- | --- | --- |\n| «Ann Lee» | «4155550132» | 4155550133 |",
        " dob        | n\n------------+---\n «1985-03-14» | 1985-03-15\n(1 row)",
        "address,city,note\n«12 Baker Street»,«London»,Call Later\n",
        "name,dob\n**«Ann Lee»** ✅,«31120»\n<b>«Bob Ray»</b>,\n\x1b[31m«Cy»\x1b[0m\x00,\n",
        "id,info\n1,«415-555-0132»\n2,«415 555 0133»",
        "| Field | Value |\n|---|---|\n| Password | «swordfish» |\n| Role | admin |\n"
        "| DOB | «1985-03-14» |",
        "| Step | Who | How |\n|---|---|---|\n| Password | Reset | mail |\n| Role | admin | form |",
        "INSERT INTO t (n, first_name, password)\n"
        "VALUES (now(), '«Ann»', '«sword''fish»'), (2, ?, x || y)",
        "INSERT INTO t (dob, password) VALUES (DATE '«1985-03-14»',"
        " crypt('«swordfish»', salt('bf')))",
        "first_name  n           dob\n----------  ----------  ---\n"
        "«Ann»         1985-03-15  «1985-03-14»\n",
        "| Field | Description |\n|---|---|\n| password | What the user types |",
        "Name,Value\ndob,«1985-03-14»\ntoken,1523",
        "user,password\nann,«swordfish»\n",
        "<person><ns:FirstName>«Ann»</ns:FirstName><id>4155550133</id></person>",
        "<phone type='home'><number>«4155550132»</number></phone>",
        '<input name="dob" value="«1985-03-14»"><field name="zip">«62704»</field>',
        '<user name="«Ann Lee»" dob="«1985-03-14»"/><file name="Annual Report"/>',
        "<table><tr><th>Id</th><th><b>Phone</b></th></tr>"
        "<tr><td>4155550133</td><td>«4155550132»</td></tr></table>",
        "author:\n  name: «Ann Lee»\nlabel:\n  name: Needs Review\n",
        "- name: «Ann Lee»\n  dob: «1985-03-14»\n- name: Annual Report\n  size: 3\n",
        "Name: «Ann Lee» Phone: «4155550132»",
        '{"full_name": "«Ann Lee»", "phone": «4155550132», "note": "cut sho',
    ],
)
def test_a_text_is_read_by_its_structure(marked):
    assert marks(marked)[0] == marked


def test_a_name_from_a_field_is_found_in_the_rest_of_the_document():
    data = {"note": "Call Lee, or ANN LEE. The lee side is annual.", "user": {"name": "Ann Lee"}}
    assert masked(data)["note"] == f"Call {NAME}, or {NAME}. The lee side is annual."


def test_a_repeat_is_not_looked_for_in_constants_and_code():
    others = ["POST", "Use POST or MAX(x)", "Max(x)", "Max-Forwards: 3"]
    assert masked([{"full_name": "Max Post"}, *others, "Ask Post"])[1:] == [*others, f"Ask {NAME}"]
    assert masked([{"surname": "POST"}, "POST", "Ask POST"])[1:] == ["POST", f"Ask {NAME}"]


def test_a_long_name_is_a_repeat_in_any_form():
    data = {"surname": "Kowalski", "note": "_Kowalski_ sent KOWALSKI/A Kowalski_CV.pdf"}
    assert masked(data)["note"] == f"_{NAME}_ sent {NAME}/A {NAME}_CV.pdf"


def test_json_under_a_secrets_key_is_read_while_secrets_are_not_looked_for():
    data = {"token": json.dumps({"phone": 4155550132})}
    assert masked(data) == {"token": SECRET}
    assert json.loads(masked(data, detectors=("phone",))["token"]) == {"phone": PHONE}


def test_a_name_that_is_an_everyday_word_is_repeated_only_in_full():
    data = {"full_name": "Will Smith", "note": "Will you ask Will Smith?"}
    assert masked(data)["note"] == f"Will you ask {NAME}?"
