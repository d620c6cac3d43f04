"""A service whose routes are under policy. With `make run` going, in the checkout:

source .venv/bin/activate
export PDP_TOKEN=$(pdp token --sub service:docs --type service --role evaluator)
uvicorn --app-dir examples service:app

Then, in another terminal:

curl -H 'X-User: user:42' http://127.0.0.1:8000/documents/handbook
"""

from fastapi import FastAPI, Request

from pdp.client import AsyncClient
from pdp.client.web import PrivacyGate, requires


def current_user(request: Request) -> str:
    """Your own authentication goes here."""
    return request.headers.get("X-User", "nobody")


pdp = AsyncClient()
app = FastAPI()
app.add_middleware(PrivacyGate, client=pdp, service="notes", user=current_user, paths=["/notes"])


@app.get("/documents/{id}", dependencies=[requires(pdp, "read", "document", actor=current_user)])
async def read_document(id: str) -> dict[str, str]:
    return {"id": id, "text": "Be kind to customers."}


@app.post("/notes")
async def add_note(note: dict[str, str], request: Request) -> dict[str, str]:
    return {"received": note["content"], "may_store": request.state.privacy["storage"]}
