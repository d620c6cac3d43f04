"""An agent whose tools are under the default rules. With `make run` going, in the checkout:

source .venv/bin/activate
export PDP_TOKEN=$(pdp token --sub mail-helper --type agent --role evaluator)
python examples/agent.py

Its last call waits for a reviewer. Approve it on the console's Approvals page.
"""

from pdp.client import Client, Denied, guard_tool

guarded = guard_tool(Client(), plugin="com.example.mail")


@guarded
def read_email(email_id: str) -> str:
    return "Call john.doe@acme.com at 555-123-4567"


@guarded
def send_email(to: str) -> str:
    return f"sent to {to}"


@guarded
def list_emails(max_results: int = 10) -> str:
    return f"listed {max_results} emails"


if __name__ == "__main__":
    print(read_email("msg123"))
    try:
        print(send_email("a@example.com"))
    except Denied as denial:
        print(f"not sent: {denial}")
    print(list_emails(500))
