"""Answers with the rule of the route that Django picks: python django_site.py PORT"""

import sys

from django.conf import settings
from django.core.management import execute_from_command_line
from django.http import HttpResponse
from django.urls import re_path


def route(pattern, rule):
    return re_path(pattern, lambda _request: HttpResponse(rule))


settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], SECRET_KEY="unused")
urlpatterns = [
    route(r"^healthz$|^public(?:/|$)", "public"),
    route(r"^(?:api/v1/tenants/[^/]+/)?admin(?:/|$)", "orders-admin"),
    route("", "orders"),
]
execute_from_command_line(["", "runserver", "--noreload", f"127.0.0.1:{sys.argv[1]}"])
