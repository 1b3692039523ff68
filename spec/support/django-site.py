"""A Django site on the stock sign-in views and middleware, with the pages of the sites in sites.ts.

Usage: django-site.py PORT. It keeps its database in the working directory.
"""

import hashlib
import sys
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

import django
from django.conf import settings

USERS = ["alice", "bob", "carol"]
PAGE_COUNT = 6

FORM = '<form method="post" action="%s">{%% csrf_token %%}%s</form>'
TEMPLATES = {
    "base.html": '<p id="reader">{{ user.username|default:"nobody" }}</p>{% block main %}{% endblock %}',
    "registration/login.html": FORM % ("/accounts/login/", "{{ form }}"),
    "registration/logged_out.html": "Signed out",
    "note.html": '{% extends "base.html" %}{% block main %}'
    + FORM % ("/notes", '<input name="text">')
    + '{% for link in links %}<a href="{{ link }}">link</a>{% endfor %}{% endblock %}',
}

settings.configure(
    SECRET_KEY="only for specs",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "site.sqlite3"}},
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    LOGIN_REDIRECT_URL="/",
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "OPTIONS": {
                "loaders": [("django.template.loaders.locmem.Loader", TEMPLATES)],
                "context_processors": ["django.contrib.auth.context_processors.auth"],
            },
        }
    ],
)
django.setup()

# These can be imported only once Django is set up.
from django.contrib.auth import login
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView, LogoutView
from django.core.cache import cache
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse, HttpResponseForbidden, JsonResponse
from django.shortcuts import render
from django.urls import path
from django.views.decorators.http import require_POST

MAGIC_TOKENS = {hashlib.sha1(name.encode()).hexdigest(): name for name in USERS}
requests = []


def reader(request, **_):
    return render(request, "base.html")


def magic_link(request):
    name = MAGIC_TOKENS.get(request.GET.get("token"))
    if not name:
        return HttpResponseForbidden()
    login(request, User.objects.get(username=name))
    return reader(request)


def new_note(request):
    return render(request, "note.html")


def page(request, number):
    request.session["last_page"] = number
    links = [
        "/accounts/login/",
        f"/accounts/login/?next=/pages/{number}",
        "/accounts/logout/",
        "/me",
        "/notes/new",
        f"/pages/{number % PAGE_COUNT + 1}",
    ]
    return render(request, "note.html", {"links": links})


def expire_logins(_):
    cache.clear()
    return HttpResponse()


urlpatterns = [
    path("", reader),
    path("me", reader),
    path("orders", login_required(reader)),
    path("orders/<int:number>", login_required(reader)),
    path("pages/<int:number>", page),
    path("notes/new", new_note),
    path("notes", require_POST(reader)),
    path("login", magic_link),
    path("accounts/login/", LoginView.as_view()),
    path("accounts/logout/", LogoutView.as_view()),
    path("control/requests", lambda _: JsonResponse(requests, safe=False)),
    path("control/expire-logins", expire_logins),
]
site = get_wsgi_application()


def logged_site(environ, start_response):
    if not environ["PATH_INFO"].startswith("/control/"):
        requests.append(f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}")
    return site(environ, start_response)


class Server(ThreadingMixIn, WSGIServer):
    # The default of 5 makes a burst of connections wait a second.
    request_queue_size = 64


call_command("migrate", verbosity=0)
for name in USERS:
    User.objects.create_user(name, password=f"{name}-password")
make_server("127.0.0.1", int(sys.argv[1]), logged_site, Server).serve_forever()
