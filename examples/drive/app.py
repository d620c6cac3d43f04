r"""A shared drive, with folders, groups, sharing, and a list that is filtered in SQL.

docs/tutorial/share-and-list.md walks through it. In the checkout, start pdp with the app's policy:

make run ARGS='--config examples/drive/config.yaml'

Then, in another terminal:

source .venv/bin/activate
export DRIVE_DATABASE_URL=$(python examples/drive/create_database.py)
export PDP_TOKEN=$(pdp token --sub service:drive --type service --role evaluator \
  --role relationship_manager)
uvicorn --app-dir examples drive.app:app
"""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Header, HTTPException, Path, Query, Request
from fastapi.responses import JSONResponse
from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine

from pdp.client import AsyncClient, CallFailed, Unavailable, question, relationship
from pdp.client.sql import attributes_of, where
from pdp.client.web import requires

from .bodies import MAX_ID, USER_NAME, Named, Share
from .tables import Document, Folder, Group, Table

pdp = AsyncClient()  # reads PDP_URL and PDP_TOKEN
engine = create_async_engine(os.environ["DRIVE_DATABASE_URL"], pool_pre_ping=True)

# The attributes that the rules read. Lists and single decisions both take them from here.
COLUMNS = {"archived": Document.archived}
# pdp follows a chain of 50 relationships. Sharing a deeper folder would fail the other user's list.
MAX_DEPTH = 20


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with engine.begin() as connection:
        await connection.run_sync(Table.metadata.create_all)
    yield
    await engine.dispose()
    await pdp.close()


app = FastAPI(title="Drive", lifespan=lifespan)


@app.exception_handler(CallFailed)
async def pdp_failed(request: Request, failure: CallFailed) -> JSONResponse:
    logging.getLogger("drive").error("a call to pdp failed: %s", failure)
    status = 503 if isinstance(failure, Unavailable) else 500
    return JSONResponse({"detail": failure.reason}, status)


async def current_user(x_user: Annotated[str, Header(pattern=USER_NAME)]) -> str:
    """Believes the X-User header. A real app would check a session or a token here."""
    return x_user


async def open_session() -> AsyncIterator[AsyncSession]:
    async with AsyncSession(engine, expire_on_commit=False) as session:
        yield session


User = Annotated[str, Depends(current_user)]
Session = Annotated[AsyncSession, Depends(open_session)]
Id = Annotated[int, Path(le=MAX_ID)]
Member = Annotated[str, Path(pattern=USER_NAME)]


async def find_document(id: Id, session: Session) -> Document:
    if document := await session.get(Document, id):
        return document
    raise HTTPException(404, "there is no such document")


FoundDocument = Annotated[Document, Depends(find_document)]


async def document_attributes(document: FoundDocument) -> dict[str, Any]:
    return attributes_of({name: getattr(document, column.key) for name, column in COLUMNS.items()})


def may(action: str, resource_type: str) -> list[Any]:
    """A route's dependencies: the user needs a permit for the resource whose id is in the path."""
    attributes = document_attributes if resource_type == "document" else None
    return [
        requires(pdp, action, resource_type, actor=current_user, resource_attributes=attributes)
    ]


async def create(
    session: AsyncSession, row: Table, resource_type: str, relation: str, subject: tuple[str, Any]
) -> dict[str, Any]:
    """Stores a new row, and the relationship that gives it an owner or a parent.

    The row is committed last. If pdp fails, there is no row. If the commit fails, what is left is a
    relationship to an id that no row will ever have.
    """
    session.add(row)
    await session.flush()
    first = relationship((resource_type, row.id), relation, subject)
    await pdp.change_relationships(write=[first])
    await session.commit()
    return {"id": row.id, "name": row.name}


# Groups


@app.post("/groups", status_code=201)
async def create_group(body: Named, user: User, session: Session) -> dict[str, Any]:
    return await create(session, Group(name=body.name), "group", "owner", ("user", user))


@app.put("/groups/{id:int}/members/{member}", dependencies=may("change_members", "group"))
async def add_member(id: Id, member: Member) -> dict[str, int]:
    membership = relationship(("group", id), "member", ("user", member))
    return await pdp.change_relationships(write=[membership])


@app.delete("/groups/{id:int}/members/{member}", dependencies=may("change_members", "group"))
async def remove_member(id: Id, member: Member) -> dict[str, int]:
    membership = relationship(("group", id), "member", ("user", member))
    return await pdp.change_relationships(delete=[membership])


# Folders and documents


@app.post("/folders", status_code=201)
async def create_folder(body: Named, user: User, session: Session) -> dict[str, Any]:
    return await create(session, Folder(name=body.name), "folder", "owner", ("user", user))


@app.post("/folders/{id:int}/folders", status_code=201, dependencies=may("add", "folder"))
async def create_subfolder(id: Id, body: Named, session: Session) -> dict[str, Any]:
    parent = await session.get_one(Folder, id)
    if parent.depth >= MAX_DEPTH:
        raise HTTPException(409, f"folders nest at most {MAX_DEPTH} deep")
    folder = Folder(name=body.name, parent_id=id, depth=parent.depth + 1)
    return await create(session, folder, "folder", "parent", ("folder", id))


@app.post("/folders/{id:int}/documents", status_code=201, dependencies=may("add", "folder"))
async def create_document(id: Id, body: Named, session: Session) -> dict[str, Any]:
    document = Document(name=body.name, folder_id=id)
    return await create(session, document, "document", "parent", ("folder", id))


@app.get("/documents")
async def list_documents(
    user: User,
    session: Session,
    after: Annotated[int, Query(ge=0, le=MAX_ID)] = 0,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> dict[str, Any]:
    """A page of the documents that the user may read. Pass its `next` as `after` for the next."""
    plan = await pdp.plan(question(user, "read", "document"))
    rows = await session.execute(
        select(Document.id, Document.name)
        .where(where(plan, Document.id, COLUMNS), Document.id > after)
        .order_by(Document.id)
        .limit(limit + 1)  # The extra row shows whether there is another page.
    )
    found = [dict(row) for row in rows.mappings()]
    page = found[:limit]
    return {"documents": page, "next": page[-1]["id"] if len(found) > limit else None}


@app.get("/documents/{id:int}", dependencies=may("read", "document"))
async def read_document(document: FoundDocument) -> dict[str, Any]:
    return {"id": document.id, "name": document.name, "archived": document.archived}


@app.post("/documents/{id:int}/archive", dependencies=may("archive", "document"))
async def archive_document(document: FoundDocument, session: Session) -> dict[str, Any]:
    document.archived = True
    await session.commit()
    return await read_document(document)


# Sharing


async def share(session: AsyncSession, resource: tuple[str, int], body: Share) -> dict[str, int]:
    # Otherwise the share would go to whoever later creates a group with that id.
    if body.group is not None and not await session.get(Group, body.group):
        raise HTTPException(404, "there is no such group")
    return await pdp.change_relationships(write=[body.of(resource)])


@app.post("/folders/{id:int}/share", dependencies=may("share", "folder"))
async def share_folder(id: Id, body: Share, session: Session) -> dict[str, int]:
    return await share(session, ("folder", id), body)


@app.post("/documents/{id:int}/share", dependencies=may("share", "document"))
async def share_document(id: Id, body: Share, session: Session) -> dict[str, int]:
    return await share(session, ("document", id), body)


@app.post("/folders/{id:int}/unshare", dependencies=may("share", "folder"))
async def unshare_folder(id: Id, body: Share) -> dict[str, int]:
    return await pdp.change_relationships(delete=[body.of(("folder", id))])


@app.post("/documents/{id:int}/unshare", dependencies=may("share", "document"))
async def unshare_document(id: Id, body: Share) -> dict[str, int]:
    return await pdp.change_relationships(delete=[body.of(("document", id))])
