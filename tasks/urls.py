from django.urls import URLPattern, include, path

from tasks.inbox import views as inbox
from tasks.lifecycle import views as lifecycle
from tasks.pages import drafts, messages, new_task, operations, sessions, sidebar, task, transcript
from tasks.terminal.views import XTERM_FILES, xterm_file

of_organization = [
    path("", new_task.new_task, name="new_task"),
    path("new/", new_task.create, name="create_task"),
    path("demo/", new_task.demo, name="demo"),
    path("sidebar/", sidebar.sidebar, name="sidebar"),
    path("tasks/", inbox.all_tasks, name="all_tasks"),
    path("switcher/", inbox.switcher, name="switcher"),
]

of_task: list[URLPattern] = [
    path("", task.task, name="task"),
    path("sessions/<uuid:session_id>/", task.session, name="session"),
    path("sessions/", sessions.create, name="create_session"),
    path("rename/", task.rename, name="rename_task"),
    path("take-over/", task.take_over, name="take_over"),
    path("rescued-work/", task.rescued_work, name="rescued_work"),
    path("push/", operations.push, name="push"),
    path("push/form/", operations.push_form, name="push_form"),
    path("merge/form/", operations.merge_form, name="merge_branch_form"),
    path("message/typed/", operations.keep_message, name="keep_message"),
    path("abort/", operations.abort, name="abort"),
    path("sync/", operations.sync, name="sync"),
    path("merge/", operations.merge, name="merge"),
    path("revert/", operations.revert, name="revert"),
    path("archive/", operations.archive, name="archive"),
    path("unarchive/", lifecycle.unarchive, name="unarchive"),
    path("sleep/", lifecycle.sleep, name="sleep"),
    path("wake/", lifecycle.wake, name="wake"),
    path("rebuild/", lifecycle.rebuild, name="rebuild"),
]

of_session = [
    path("state/", task.state, name="session_state"),
    path("entries/", transcript.entries, name="entries"),
    path("entries/<int:seq>/output/", transcript.output, name="tool_output"),
    path("jump-list/", transcript.jump_list, name="jump_list"),
    path("suggestions/", drafts.suggestions, name="suggestions"),
    path("send/", messages.send, name="send_message"),
    path("finish-merge/", operations.finish_merge, name="finish_merge"),
    path("stop/", sessions.stop, name="stop"),
    path("rename/", sessions.rename, name="rename_session"),
    path("configure/", sessions.configure, name="configure_session"),
    path("make-default/", sessions.make_default, name="make_default"),
    path("close/", sessions.close, name="close_session"),
    path("reopen/", sessions.reopen, name="reopen_session"),
    path("read/", sessions.mark_read, name="mark_read"),
    path("unread/", sessions.mark_unread, name="mark_unread"),
]

of_turn = [
    path("edit/", messages.edit, name="edit_message"),
    path("withdraw/", messages.withdraw, name="withdraw_message"),
    path("retry/", messages.retry, name="retry"),
    path("approve/", messages.approve, name="approve_plan"),
    path("rewind/", operations.rewind, name="rewind"),
    path("attachments/<int:index>/", transcript.attachment, name="sent_attachment"),
]

of_operation = [
    path("undo/", operations.undo, name="undo"),
    path("overrule/", operations.overrule, name="overrule"),
    path("withdraw/", operations.withdraw, name="withdraw_operation"),
    path("dismiss/", operations.dismiss, name="dismiss"),
    path("resolve/<uuid:session_id>/", operations.resolve, name="resolve"),
]

urlpatterns = [
    path("", new_task.home, name="home"),
    path("notifications/", inbox.notifications, name="notifications"),
    path("notifications/read/", inbox.mark_all_read, name="mark_all_read"),
    path("account/defaults/", inbox.save_defaults, name="save_defaults"),
    path("o/<slug:slug>/", include(of_organization)),
    path("o/<slug:slug>/", include("tasks.usage.urls")),
    path("tasks/<uuid:task_id>/", include(of_task)),
    path("sessions/<uuid:session_id>/", include(of_session)),
    path("sessions/<uuid:session_id>/review/", include("tasks.review.urls")),
    path("", include("tasks.pulls.urls")),
    path("", include("tasks.environment.urls")),
    path("", include("tasks.commit_rules.urls")),
    path("turns/<uuid:turn_id>/", include(of_turn)),
    path("operations/<uuid:operation_id>/", include(of_operation)),
    path("requests/<uuid:request_id>/", messages.answer, name="answer"),
    path("drafts/<str:place>/", drafts.draft, name="draft"),
    path("drafts/<str:place>/attach/", drafts.attach, name="attach"),
    path("attachments/<uuid:attachment_id>/", drafts.attachment, name="draft_attachment"),
    path("attachments/<uuid:attachment_id>/remove/", drafts.detach, name="detach"),
    *(path(f"xterm/{name}", xterm_file, {"name": name}, name=name) for name in XTERM_FILES),
]
